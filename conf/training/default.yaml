# How models are fitted. A model's config can change these defaults. See docs/training.md.
name: default

# Networks
steps: ${oc.select:model.training.steps,1000}
passes: null  # over the rebalanced training epochs; takes the place of steps
batch_size: ${oc.select:model.training.batch_size,32}
optimizer: adamw  # adamw or adam
lr: ${oc.select:model.training.lr,0.003}
weight_decay: ${oc.select:model.training.weight_decay,0.05}
schedule: one_cycle  # one_cycle or constant
rebalance: sampler  # sampler, replicate, weighted or none
# Decorrelate the channels, with the covariance shrunk by this share; null leaves them as they are.
whiten: ${oc.select:model.training.whiten,0.05}
noise: ${oc.select:model.training.noise,0.5}  # weight of the background EEG added to each epoch
shift: ${oc.select:model.training.shift,0.0}  # largest random time shift, in seconds
validation_fraction: ${oc.select:model.training.validation_fraction,0.15}
check_every: 50  # steps between validations; with passes, each pass ends in one
monitor: ${oc.select:model.training.monitor,loss}  # keep the best weights by loss or auc; null keeps the last
patience: null  # stop after this many validations without a better one
refit: ${oc.select:model.training.refit,0.25}  # then go on with all epochs for this share of the steps
fine_tune: 0.3  # with init=, the share of the steps and of the learning rate

# All models
# Folds that give held-out scores. null: five, except that a network uses its validation part.
calibration_folds: ${oc.select:model.training.calibration_folds,null}
shuffle_labels: false  # a control that must fall to chance
