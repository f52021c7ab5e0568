# Test on each of data.sources in turn.
defaults:
  - base
  - _self_

name: leave_one_source_out
scheme: leave_one_out
group: source  # what is left out, one at a time
