# @package _global_
# Chen et al. (2022), Tables 2 and 3: five methods on the two-stage speller. Always simulated.
defaults:
  - base
  - _self_
  - override /data: two_stage
  - override /training: paper

data: {clip: null}

hydra:
  sweeper:
    params:
      data.subject: range(1,11)
      model: stda,dcpm,deep_lda,eegnet,sta_cnn
