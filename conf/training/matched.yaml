# One recipe and one preprocessing for every network, whatever its own config prefers.
# With it, a comparison is of the architectures alone. Add training.teacher=0 for untaught networks.
defaults:
  - default
  - _self_

name: matched
steps: 300
follow_data: true
passes: null
batch_size: 32
optimizer: adamw
lr: 0.01
weight_decay: 0.05
schedule: one_cycle
rebalance: sampler
loss: null
teacher: 0.7
whiten: 0.05
whiten_each: true
drop_channels: 0.2
mix_channels: 0.5
prepare: true
noise: 1.0
shift: 0.0
augment: null
validation_fraction: 0.15
check_every: 50
monitor: null
patience: null
refit: 0.25
fine_tune: 0.3
freeze: null
fall_back: true
calibration_folds: null
sample_size: null

# These replace the model's `preprocessing:`. A key that you or a data config set still holds.
preprocessing:
  l_freq: 0.5
  h_freq: 24.0
  filter_order: 4
  sfreq: 64.0
  tmin: 0.0
  tmax: 0.8
  baseline: null
  clip: 3.0
