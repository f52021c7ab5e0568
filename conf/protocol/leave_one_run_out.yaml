# Test on each run in turn.
defaults:
  - base
  - _self_

name: leave_one_run_out
scheme: leave_one_out
group: run  # what is left out, one at a time
