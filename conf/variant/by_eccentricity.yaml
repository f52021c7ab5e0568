# @package _global_
# Cross-validate within each eccentricity of the stimuli, at a matched number of selections.
defaults:
  - override /protocol: subsets

protocol: {column: eccentricity, folds: 10, draws: 10}
