# Cross-validate within each value of a metadata column, at a matched sample size.
defaults:
  - base
  - _self_

name: subsets
column: ???  # of the metadata, such as size
folds: 5  # null leaves one selection out
draws: 10  # random samples of each value that has more selections than the rarest
