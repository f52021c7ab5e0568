# @package _global_
# BLDA on the functional source.
defaults:
  - override /model: fss_blda
