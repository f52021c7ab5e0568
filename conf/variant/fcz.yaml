# @package _global_
# BLDA on FCz alone.
defaults:
  - override /model: channel_blda

model: {channel: FCz}
