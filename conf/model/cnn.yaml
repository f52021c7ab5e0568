# STA-CNN without attention.
defaults:
  - sta_cnn
  - _self_

name: cnn
temporal_attention: false
spatial_attention: false
