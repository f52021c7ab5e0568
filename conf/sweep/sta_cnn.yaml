# @package _global_
defaults:
  - base
  - override /model: sta_cnn

hydra:
  sweeper:
    params:
      training.lr: tag(log, interval(0.0005, 0.02))
      training.weight_decay: tag(log, interval(0.001, 0.3))
      training.noise: interval(0.0, 1.0)
      model.dropout: interval(0.1, 0.7)
      model.first_maps: choice(8, 16)
      model.second_maps: choice(16, 32)
      model.spatial_maps: choice(2, 4, 8)
      model.temporal_budget: tag(log, interval(2, 20))
