# Train once on everything and test nothing, for a decoder to give as init=. See docs/sources.md.
defaults:
  - base
  - _self_

name: pretrain
