# @package _global_
# Reichert et al. (2024), data set I: the matrix speller.
defaults:
  - base
  - _self_
  - /variant: r_max
  - override /model: erpcca
  - override /data: matrix
  - override /protocol: tenfold

model: {contrast: false}
data: {prefer: bnci2015_003}

hydra:
  sweeper:
    params:
      data.subject: range(1,11)
      variant: r_max,r_bayes,r_svm,r_lda,u_svm,u_lda,average,contrast
