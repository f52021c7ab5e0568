# @package _global_
# What every search shares. The objective is always the validation AUC. With sweep=base, the
# command gives the model and the ranges. Any protocol but holdout searches inside each fold.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 30  # finished trials in all, or in each fold of a nested search
    n_jobs: 0  # trials at a time; 0 suits the launcher
    sampler:
      seed: 0
