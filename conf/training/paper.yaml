# The recipe of Chen et al. (2022). The paper gives no batch size or learning rate.
defaults:
  - default
  - _self_

name: paper
passes: 300
follow_data: false
batch_size: 32
optimizer: adam
lr: 0.001
weight_decay: 0.0
schedule: constant
rebalance: replicate
teacher: 0.0
whiten: null
whiten_each: false
noise: 0.0
shift: 0.0
validation_fraction: 0.1
monitor: loss
refit: 0.0
prepare: false
calibration_folds: null

# STA-CNN's config follows this, unless you set model.attention.
attention: paper
