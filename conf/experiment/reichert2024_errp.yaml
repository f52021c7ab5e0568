# @package _global_
# Reichert et al. (2024), data set IV: error potentials.
defaults:
  - base
  - _self_
  - /variant: r_max
  - override /model: erpcca
  - override /data: errp
  - override /protocol: tenfold

model: {contrast: true}
data:
  prefer: bnci2015_013
  reference: none
  ica: false
  sfreq: 32.0
  tmin: 0.0
  tmax: 0.6
  baseline: [-0.25, 0.0]

hydra:
  sweeper:
    params:
      data.subject: range(1,7)
      variant: r_max,r_bayes,r_svm,r_lda,u_svm,u_lda,average,targets_only
