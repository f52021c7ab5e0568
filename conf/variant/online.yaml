# @package _global_
# Train on two blocks, then retrain after each selection.
defaults:
  - override /protocol: online

protocol: {unit: selection, start: 48, step: 1}
