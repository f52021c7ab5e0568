# Simulated: the two-stage speller of Chen et al. (2022), with their preprocessing.
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: two_stage
source: simulated
subject: 1
simulation:
  paradigm: two_stage
  selections: 467  # the first 300 are for training
  runs: 10
  repetitions: 1
  channels: null  # a number or a list of electrodes; null takes all
  noise: 1.0

reference: mastoids
l_freq: 1.0
h_freq: 30.0
sfreq: 200.0
tmin: 0.0
tmax: 0.5
baseline: [-0.1, 0.0]
