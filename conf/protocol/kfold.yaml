# Test on each of several contiguous stretches in turn. A selection is never divided.
defaults:
  - base
  - _self_

name: kfold
folds: 5  # how many stretches are tested in turn
