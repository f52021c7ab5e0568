# Test on data.test_files, else on the data set's own test part, else on the latest epochs.
defaults:
  - base
  - _self_

name: holdout
train_fraction: 0.6  # the share to train on, where the data has no test part
