# Simulated: the RSVP speller, with the preprocessing of Reichert et al. (2024).
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: rsvp
source: simulated
subject: 1
simulation:
  paradigm: rsvp
  selections: 24
  runs: 4
  repetitions: 10
  soa: 0.08333  # seconds from one symbol to the next
  channels: null  # a number or a list of electrodes; null takes all
  noise: 1.0

l_freq: 0.01
h_freq: 20.0
filter_order: 4
sfreq: 50.0
tmin: 0.0
tmax: 0.8
baseline: [-0.116, 0.0]
