# @package _global_
defaults:
  - base
  - override /model: erpcca

hydra:
  sweeper:
    params:
      model.model_signal: choice(impulse, average)
      model.n_components: int(interval(1, 6))
      model.shrinkage: tag(log, interval(0.0001, 0.5))
      model.classifier: choice(max_correlation, lda, blda)
      data.h_freq: choice(8.0, 12.5, 20.0, 30.0)
