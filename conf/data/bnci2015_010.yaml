# BNCI 010-2015: RSVP speller, 30 symbols, 63 channels.
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: bnci2015_010
source: public
subject: 1  # 1 to 12, or a name such as fat; a list, or null for all
