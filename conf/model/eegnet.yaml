# EEGNet-8,2 of Lawhern et al. (2018). See docs/models.md.
name: eegnet
_target_: stacnn.models.EEGNet
temporal_maps: 8  # temporal filters, the authors' F1
depth: 2  # spatial filters for each of them, D
separable_maps: 16  # output maps, F2
first_kernel: 0.5  # seconds
first_pool: 0.03125  # seconds
second_kernel: 0.5  # seconds
second_pool: 0.25  # seconds
dropout: 0.25  # the share of activations that training drops
spatial_max_norm: 1.0  # the largest norm of a spatial filter
classifier_max_norm: 0.25  # the largest norm of a class's weights
fast: true  # false runs layer by layer on the CPU too
head: linear  # the classifier: linear or blda

preprocessing:
  l_freq: 0.5
  h_freq: 24.0
  sfreq: 128.0
  clip: 3.0

training:
  steps: 800
  lr: 0.01
  noise: 0.7
