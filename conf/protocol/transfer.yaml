# Start from other subjects' best selections, and replace them one by one with the user's own.
defaults:
  - base
  - _self_

name: transfer
pool: 100  # how many of the other subjects' selections to start from
step: 1  # selections between retrainings
