# How models are fitted. See docs/training.md.
defaults:
  - _self_
  - model_defaults  # what the model's config gives under `training:` replaces the values below

name: default

# Networks
steps: 1000  # of the optimizer
passes: null  # over the rebalanced epochs, in place of steps
batch_size: 32  # epochs in a batch, for each process
optimizer: adamw  # a name in torch.optim, or {_target_: ...}
lr: 0.003  # the learning rate, or its peak
weight_decay: 0.05  # of the optimizer
# one_cycle, constant, a name in torch.optim.lr_scheduler, or {_target_: ...}
schedule: one_cycle
rebalance: sampler  # sampler, replicate, weighted or none
loss: null  # {_target_: ...}, called with logits and classes; null is the cross-entropy
teacher: 0.0  # the share of each label that is auto's probability for the augmented epoch
# Decorrelate the channels, with the covariance shrunk by this share; null leaves them as they are.
whiten: 0.05
add_whitening: false  # put that whitening in front of a network that has none, such as your own
prepare: true  # fit the teacher and taught attention's guide; false does without both
noise: 0.5  # weight of the background EEG added to each epoch
shift: 0.0  # largest random time shift, in seconds
augment: null  # {_target_: ...}, called with each training batch after noise and shift
validation_fraction: 0.15  # the latest share of the training epochs, held out to validate and calibrate
check_every: 50  # steps between validations; with passes, each pass ends in one
monitor: loss  # keep the best weights by loss or auc; null keeps the last
patience: null  # stop after this many validations without a better one, and keep the best
refit: 0.25  # then go on with all epochs for this share of the steps taken
fine_tune: 0.3  # with init=, the share of the steps and of the learning rate

# All models
# Folds that give held-out scores. null: five, except that a network uses its validation part.
calibration_folds: null
shuffle_labels: false  # a control that must fall to chance
