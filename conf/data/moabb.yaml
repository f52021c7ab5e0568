# Any P300 data set of MOABB, at flash level. Needs the moabb extra.
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: moabb
source: moabb
dataset: ???  # its class name, such as BI2015a
subject: 1  # a list, or null for all
