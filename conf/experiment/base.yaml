# @package _global_
# What every experiment has: it is a sweep, and it ends by comparing its runs. See docs/papers.md.
hydra:
  mode: MULTIRUN
  callbacks:
    compare:
      _target_: stacnn.cli.after_sweep.CompareRuns
