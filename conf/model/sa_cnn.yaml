# STA-CNN with spatial attention only.
defaults:
  - sta_cnn
  - _self_

name: sa_cnn
temporal_attention: false  # attend over time
