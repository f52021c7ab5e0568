# @package _global_
defaults:
  - base
  - override /model: eegnet

hydra:
  sweeper:
    params:
      training.lr: tag(log, interval(0.0005, 0.02))
      training.weight_decay: tag(log, interval(0.001, 0.3))
      training.noise: interval(0.0, 1.0)
      model.dropout: interval(0.1, 0.7)
      model.temporal_maps: choice(4, 8, 16)
      model.depth: choice(1, 2, 4)
      model.first_kernel: choice(0.125, 0.25, 0.5)
      model.second_pool: choice(0.0625, 0.125, 0.25)
