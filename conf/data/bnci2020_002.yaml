# BNCI 002-2020: the N2pc yes/no task (Reichert et al. 2020).
defaults:
  - base
  - _self_

_target_: stacnn.ERPDataModule
name: bnci2020_002
source: public
subject: 1  # 1 to 18; a list, or null for all

# The authors' channels. Frontal ones would let a model read eye movements.
channels: [O9, CP1, CP2, O10, P7, P3, Pz, P4, P8, PO7, PO3, Oz, PO4, PO8]
reference: mastoids
tmax: 0.75
