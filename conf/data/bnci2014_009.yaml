# BNCI 009-2014: matrix speller, 16 channels.
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: bnci2014_009
source: public
subject: 1  # 1 to 10; a list, or null for all
