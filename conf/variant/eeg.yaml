# @package _global_
# Leave one selection out.
defaults:
  - override /protocol: leave_one_selection_out
