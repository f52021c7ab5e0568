# @package _global_
# Leave one selection out, on the eye channels alone.
defaults:
  - override /protocol: leave_one_selection_out

data: {modality: eog}
