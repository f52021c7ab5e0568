# Learned filters, CCA and BLDA, trained end to end. See docs/cca.md.
name: deep_cca
_target_: stacnn.models.DeepCCA
maps: 16  # each a spatial filter followed by a temporal one
kernel: 0.25  # seconds
pool: 0.0625  # seconds
n_components: 4  # the canonical components to keep; at most maps
shrinkage: 0.1  # of the maps' covariance, from 0 to 1
dropout: 0.25  # the share of activations that training drops
head: blda  # the classifier, which is always blda

preprocessing: {l_freq: 0.5, h_freq: 24.0, sfreq: 128.0, clip: 3.0}
# CCA and BLDA are fitted to each batch. CCA decorrelates by itself, and whitening first hurts a dense cap.
training: {batch_size: 128, steps: 300, monitor: loss, whiten: null}
