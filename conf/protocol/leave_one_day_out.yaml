# Test on each day in turn.
defaults:
  - base
  - _self_

name: leave_one_day_out
scheme: leave_one_out
group: day  # what is left out, one at a time
