# @package _global_
# Reichert et al. (2017): covert attention from EEG, MEG, both and the EOG. Always simulated.
defaults:
  - base
  - _self_
  - override /model: erpcca
  - override /data: covert
  - override /protocol: leave_one_run_out

model:
  continuous: true
  contrast: false
  n_components: null
  p_value: 0.05
  min_correlation: 0.1
  fisher_z: true

hydra:
  sweeper:
    params:
      data.subject: range(1,20)
      data.modality: eeg,meg,both,eog
