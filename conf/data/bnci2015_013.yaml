# BNCI 013-2015: error potentials on two days, 64 channels. An error is the target.
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: bnci2015_013
source: public
subject: 1  # 1 to 6; a list, or null for all

reference: average
