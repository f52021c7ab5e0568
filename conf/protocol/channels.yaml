# Cross-validate with the best few channels, ranked inside each fold.
defaults:
  - base
  - _self_

name: channels
folds: 5  # how many stretches are tested in turn
counts: [1, 2, 4, 8, 16, 32, 64, 128]  # the numbers of channels to try
