defaults:
  - _self_
  - model: sta_cnn
  - data: matrix
  - training: default
  - protocol: holdout
  - decision: default
  - callbacks: default
  - logger: tensorboard
  - trainer: default
  - experiment: null
  - sweep: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0  # of the weights, the order of batches and the augmentation
out: null  # the folder for results; null makes a fresh one under runs/
resume: false  # go on with the unfinished run in `out`
overwrite: false  # replace the run in `out`
init: null  # a saved decoder, of other people or days, to start from
report: true  # write report.html and the TensorBoard figures

hydra:
  output_subdir: null
  # Either folder, if it is given, takes the place of `out`.
  run:
    dir: ""
  sweep:
    dir: ""
    subdir: ${hydra.job.num}
  job:
    name: stacnn
    chdir: false
