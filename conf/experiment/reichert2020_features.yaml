# @package _global_
# Reichert et al. (2020), Figure 4: accuracy by the size and eccentricity of the stimuli.
# Always simulated, since the reader of the public files gives neither.
defaults:
  - reichert2020
  - _self_

data: {prefer: null}

hydra:
  sweeper:
    params:
      variant: by_size,by_eccentricity
