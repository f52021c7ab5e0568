# @package _global_
# What every search shares. The objective is always the validation AUC. See docs/sweeps.md.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 30  # finished trials in all; raise it with resume=true to search on
    n_jobs: 0  # trials at a time; 0 suits the launcher
    sampler:
      seed: 0
