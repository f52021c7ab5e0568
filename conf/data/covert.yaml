# Simulated: the 12-object covert-attention task of Reichert et al. (2017), in EEG and MEG.
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: covert
source: simulated
subject: 1
simulation:
  paradigm: covert
  selections: 120
  runs: 10
  repetitions: 5
  channels: null  # a number or a list of electrodes; null takes all
  noise: 1.0

modality: both  # eeg, meg or both
pause: 2.5
l_freq: null
h_freq: 24.0
sfreq: 50.0
tmin: 0.0
tmax: 0.8
baseline: null
