# The holdout test, after training on more and more of the earliest data.
defaults:
  - base
  - _self_

name: learning_curve
train_fraction: 0.6  # the share to train on, where the data has no test part
sizes: [0.2, 0.4, 0.6, 0.8, 1.0]  # shares, or whole numbers of selections (else epochs)
