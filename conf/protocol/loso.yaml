# Short for leave_one_subject_out.
defaults:
  - leave_one_subject_out
