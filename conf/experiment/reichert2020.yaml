# @package _global_
# Reichert et al. (2020): the N2pc task and its EOG control, leaving one selection out.
defaults:
  - base
  - _self_
  - /variant: eeg
  - override /model: erpcca
  - override /data: n2pc

data: {prefer: bnci2020_002}
model: {contrast: true, centre: false, n_components: null, p_value: 0.1}

hydra:
  sweeper:
    params:
      data.subject: range(1,19)
      variant: eeg,eog
