# How models are fitted. A model's config can change any of these defaults. See docs/training.md.
name: default

# Networks
steps: ${oc.select:model.training.steps,1000}
passes: ${oc.select:model.training.passes,null}  # over the rebalanced epochs, in place of steps
batch_size: ${oc.select:model.training.batch_size,32}
optimizer: ${oc.select:model.training.optimizer,adamw}  # a name in torch.optim, or {_target_: ...}
lr: ${oc.select:model.training.lr,0.003}
weight_decay: ${oc.select:model.training.weight_decay,0.05}
# one_cycle, constant, a name in torch.optim.lr_scheduler, or {_target_: ...}
schedule: ${oc.select:model.training.schedule,one_cycle}
rebalance: ${oc.select:model.training.rebalance,sampler}  # sampler, replicate, weighted or none
# Decorrelate the channels, with the covariance shrunk by this share; null leaves them as they are.
whiten: ${oc.select:model.training.whiten,0.05}
prepare: ${oc.select:model.training.prepare,true}  # let a network fit its teacher and its attention's guide
noise: ${oc.select:model.training.noise,0.5}  # weight of the background EEG added to each epoch
shift: ${oc.select:model.training.shift,0.0}  # largest random time shift, in seconds
validation_fraction: ${oc.select:model.training.validation_fraction,0.15}
check_every: ${oc.select:model.training.check_every,50}  # steps between validations; with passes, each pass ends in one
monitor: ${oc.select:model.training.monitor,loss}  # keep the best weights by loss or auc; null keeps the last
patience: ${oc.select:model.training.patience,null}  # stop after this many validations without a better one, and keep the best
refit: ${oc.select:model.training.refit,0.25}  # then go on with all epochs for this share of the steps taken
fine_tune: ${oc.select:model.training.fine_tune,0.3}  # with init=, the share of the steps and of the learning rate

# All models
# Folds that give held-out scores. null: five, except that a network uses its validation part.
calibration_folds: ${oc.select:model.training.calibration_folds,null}
shuffle_labels: false  # a control that must fall to chance
