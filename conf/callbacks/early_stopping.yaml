# The default callbacks, with validation stopping switched on.
defaults:
  - default
  - _self_

early_stopping:
  patience: 3
