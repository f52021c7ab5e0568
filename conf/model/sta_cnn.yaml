# The spatial-temporal attention CNN of Chen et al. (2022). See docs/models.md and docs/attention.md.
name: sta_cnn
_target_: stacnn.models.STACNN
# learned: from the classification loss alone. paper: that of Chen et al., as in training=paper.
attention: ${oc.select:training.attention,learned}
temporal_attention: true  # false leaves out the attention over times
spatial_attention: true  # false leaves out the attention over channels
temporal_budget: 6.0  # learned attention's mean ratio of signal to background; less gives sharper maps
spatial_budget: 12.0  # the same over channels
reduction: 4  # how many times narrower the hidden layer of the paper's attention is
first_kernel: null  # seconds; null is half the window, as in the paper
second_kernel: null  # seconds; null is half the window and one sample
pool: null  # seconds; null is a tenth of what the second kernel leaves
first_maps: 16  # feature maps of the first temporal convolution
second_maps: 32  # those of the second
spatial_maps: 4  # those of the spatial convolution
dropout: null  # null is 0.25 with learned attention, else the paper's 0.5
fast: true  # false runs layer by layer on the CPU too
head: linear  # or blda, which classifies the features by Bayesian LDA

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
