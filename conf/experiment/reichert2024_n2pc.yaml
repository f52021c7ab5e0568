# @package _global_
# Reichert et al. (2024), data set III: the N2pc task, here on the authors' recordings of 2020.
defaults:
  - base
  - _self_
  - /variant: r_max
  - override /model: erpcca
  - override /data: n2pc
  - override /protocol: tenfold

model: {contrast: true}
data: {prefer: bnci2020_002}

hydra:
  sweeper:
    params:
      data.subject: range(1,19)
      variant: r_max,r_bayes,r_svm,r_lda,u_svm,u_lda,average
