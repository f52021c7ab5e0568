# @package _global_
# Reichert et al. (2024), data set II: the RSVP speller.
defaults:
  - base
  - _self_
  - /variant: r_max
  - override /model: erpcca
  - override /data: rsvp
  - override /protocol: tenfold

model: {contrast: false}
data: {prefer: bnci2015_010}

hydra:
  sweeper:
    params:
      data.subject: range(1,13)
      variant: r_max,r_bayes,r_svm,r_lda,u_svm,u_lda,average,contrast
