# Simulated: the N2pc yes/no task of Reichert et al. (2020), with their preprocessing.
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: n2pc
source: simulated
subject: 1
simulation:
  paradigm: n2pc
  selections: 168
  runs: 7
  repetitions: 10
  channels: null  # a number or a list of electrodes; null takes all
  noise: 1.0

channels: [CP1, CP2, P7, P3, Pz, P4, P8, PO7, PO3, PO4, PO8, Oz, O9, O10]
reference: mastoids
l_freq: 1.0
h_freq: 12.5
filter_order: 4
sfreq: 50.0
tmin: 0.0
tmax: 0.75
baseline: null
