# Short for kfold with ten folds.
defaults:
  - kfold
  - _self_

folds: 10
