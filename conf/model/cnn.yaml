# STA-CNN without attention.
defaults:
  - sta_cnn
  - _self_

name: cnn
temporal_attention: false  # attend over time
spatial_attention: false  # attend over channels
