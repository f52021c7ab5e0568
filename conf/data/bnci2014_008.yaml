# BNCI 008-2014: matrix speller, people with ALS, 8 channels.
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: bnci2014_008
source: public
subject: 1  # 1 to 8; a list, or null for all
