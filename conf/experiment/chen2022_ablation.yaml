# @package _global_
# Chen et al. (2022), Table 4: STA-CNN with and without each attention. Always simulated.
defaults:
  - chen2022
  - _self_

hydra:
  sweeper:
    params:
      model: cnn,ta_cnn,sa_cnn,sta_cnn
