# @package _global_
# Cross-validate within each size of the stimuli, at a matched number of selections.
defaults:
  - override /protocol: subsets

protocol: {column: size, folds: 10, draws: 10}
