# Test on each selection in turn.
defaults:
  - base
  - _self_

name: leave_one_selection_out
scheme: leave_one_out
group: selection  # what is left out, one at a time
