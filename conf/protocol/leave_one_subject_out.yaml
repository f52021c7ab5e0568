# Test on each subject in turn.
defaults:
  - base
  - _self_

name: leave_one_subject_out
scheme: leave_one_out
group: subject  # what is left out, one at a time
