# @package _global_
# BLDA on Cz alone.
defaults:
  - override /model: channel_blda

model: {channel: Cz}
