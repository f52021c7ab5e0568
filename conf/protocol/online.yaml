# Decode each selection or run with a model of all those before it.
defaults:
  - base
  - _self_

name: online
unit: selection  # or run
start: 2  # units to train on first; 0 starts erpcca untrained
step: 1  # units between retrainings
