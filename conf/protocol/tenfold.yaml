# Short for kfold with ten folds.
defaults:
  - kfold
  - _self_

folds: 10  # how many stretches are tested in turn
