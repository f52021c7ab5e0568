# @package _global_
# BLDA on one regularised xDAWN component.
defaults:
  - override /model: xdawn_blda

model: {n_filters: 1, gamma: 0.8, correct_overlap: false}
