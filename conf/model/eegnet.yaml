# EEGNet-8,2 of Lawhern et al. (2018). See docs/models.md.
name: eegnet
_target_: stacnn.models.EEGNet
temporal_maps: 8  # F1
depth: 2  # D, spatial filters for each temporal one
separable_maps: 16  # F2
# In seconds
first_kernel: 0.5
first_pool: 0.03125
second_kernel: 0.5
second_pool: 0.25
dropout: 0.25
spatial_max_norm: 1.0
classifier_max_norm: 0.25
fast: true  # false runs layer by layer on the CPU too
head: linear

preprocessing:
  l_freq: 0.5
  h_freq: 24.0
  sfreq: 128.0
  clip: 3.0

training:
  steps: 800
  lr: 0.01
  noise: 0.7
  monitor: null
