# Play each person's selections in order, as a live loop would meet them. See docs/spelling.md.
defaults:
  - base
  - _self_

name: replay
calibration: null  # first selections that are labelled; 0 needs none, null is the holdout's training part
train_fraction: 0.6  # the share to train on, where the data has no test part
