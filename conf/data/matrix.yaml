# Simulated: a matrix speller, with the preprocessing of Reichert et al. (2024).
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: matrix
source: simulated
subject: 1
simulation:
  paradigm: matrix
  selections: 20
  runs: 4
  repetitions: 15
  soa: 0.175  # seconds from one flash to the next
  layout: ${..layout}
  code_order: ${..code_order}
  codes: ${..codes}
  channels: null  # a number or a list of electrodes; null takes all
  noise: 1.0

l_freq: 0.5
h_freq: 30.0
filter_order: 4
sfreq: 64.0
tmin: 0.0
tmax: 0.8
baseline: [-0.116, 0.0]
