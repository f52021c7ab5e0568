# BNCI 003-2015: matrix speller, 8 channels (Guger et al. 2009).
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: bnci2015_003
source: public
subject: 1  # 1 to 10; a list, or null for all
