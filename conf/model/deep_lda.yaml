# An EEGNet body trained on the LDA eigenvalue of Dorfer et al. (2016). See docs/cca.md.
name: deep_lda
_target_: stacnn.models.DeepLDA
n_features: 2  # the width of the space in which LDA works
ridge: 0.001  # added to the within-class covariance in the loss
dropout: 0.5  # the share of activations that training drops
head: linear  # the classifier: linear or blda

preprocessing: {l_freq: 0.5, h_freq: 24.0, sfreq: 128.0, clip: 3.0}
# Each batch must give a covariance for each class.
training: {batch_size: 64, steps: 500, lr: 0.01, monitor: loss}
