# Cross-validate on the brain channels and on the EOG alone, and measure the hEOG deflection.
defaults:
  - base
  - _self_

name: eog_control
folds: 5  # how many stretches are tested in turn
