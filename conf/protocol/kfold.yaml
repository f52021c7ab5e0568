# Test on each of several contiguous stretches in turn.
defaults:
  - base
  - _self_

name: kfold
folds: 5
by: auto  # selection, or block where there are no selections; a selection is never divided
