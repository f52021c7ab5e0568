# The spatial-temporal attention CNN of Chen et al. (2022). See docs/models.md.
name: sta_cnn
_target_: stacnn.models.STACNN
temporal_attention: true
spatial_attention: true
reduction: 4  # how many times narrower the attention's hidden layer is than its input
# In seconds. null keeps the paper's share of the window: 50, 51 and 5 of 100 samples.
first_kernel: null
second_kernel: null
pool: null
first_maps: 16
second_maps: 32
spatial_maps: 4
dropout: 0.5
teacher: null  # the older name of training.teacher
guide: 0.5  # the share of attention that is taught to follow the class difference; 0 leaves it unguided
fast: true  # false runs layer by layer on the CPU too
head: linear

preprocessing:
  l_freq: 0.5
  h_freq: 24.0
  sfreq: 64.0
  clip: 3.0

training:
  steps: 300
  lr: 0.01
  teacher: 0.7
  noise: 1.0
  monitor: null
