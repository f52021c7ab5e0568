# STA-CNN with temporal attention only.
defaults:
  - sta_cnn
  - _self_

name: ta_cnn
spatial_attention: false  # attend over channels
