# @package _global_
# Ferracuti et al. (2020): error potentials from FCz, Cz, xDAWN and FSS, trained on the first day.
defaults:
  - base
  - _self_
  - /variant: fss
  - override /data: errp

data: {prefer: bnci2015_013}

hydra:
  sweeper:
    params:
      data.subject: range(1,7)
      variant: fcz,cz,xdawn,fss
