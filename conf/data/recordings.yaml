# Your own files.
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: recordings
