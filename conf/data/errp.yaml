# Simulated: error potentials on two days, with the preprocessing of Ferracuti et al. (2020).
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: errp
source: simulated
subject: 1
simulation:
  paradigm: errp
  selections: 1000  # cursor steps, half of them on each day
  runs: 20
  channels: null  # a number or a list of electrodes; null takes all
  noise: 1.0

reference: average
l_freq: 1.0
h_freq: 10.0
filter_order: 2
sfreq: 64.0
tmin: -0.5
tmax: 1.0
baseline: [-0.5, 0.0]
ica: true
