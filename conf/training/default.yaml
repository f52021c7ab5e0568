# How models are fitted. See docs/training.md.
# ${oc.select:model.training.KEY,DEFAULT} is what the model's config gives, or else that default.
name: default

# Networks
steps: ${oc.select:model.training.steps,1000}  # of the optimizer
# Beyond 4,000 epochs, lengthen training in proportion. From 20,000, also take larger batches and a
# smaller validation part, and do without noise and teacher. A key that you set stays as it is.
follow_data: ${oc.select:model.training.follow_data,true}
passes: ${oc.select:model.training.passes,null}  # over the rebalanced epochs, in place of steps
batch_size: ${oc.select:model.training.batch_size,32}  # epochs in a batch, for each process
optimizer: ${oc.select:model.training.optimizer,adamw}  # a name in torch.optim, or {_target_: ...}
lr: ${oc.select:model.training.lr,0.003}  # the learning rate, or its peak
weight_decay: ${oc.select:model.training.weight_decay,0.05}  # of the optimizer
# one_cycle, constant, a name in torch.optim.lr_scheduler, or {_target_: ...}
schedule: ${oc.select:model.training.schedule,one_cycle}
rebalance: ${oc.select:model.training.rebalance,sampler}  # sampler, replicate, weighted or none
# {_target_: ...}, called with logits and classes; null is the cross-entropy
loss: ${oc.select:model.training.loss,null}
teacher: ${oc.select:model.training.teacher,0.0}  # the share of each label that is auto's probability for the augmented epoch
# Decorrelate the channels, with the covariance shrunk by this share; null leaves them as they are.
whiten: ${oc.select:model.training.whiten,0.05}
whiten_each: ${oc.select:model.training.whiten_each,true}  # whiten each of several people by their own signal, given 100 epochs apiece
drop_channels: ${oc.select:model.training.drop_channels,0.2}  # then, the share of training epochs that lose channels at random
mix_channels: ${oc.select:model.training.mix_channels,0.5}  # and the size of a random mix of the channels that is added to each
prepare: ${oc.select:model.training.prepare,true}  # fit the teacher, and call the network's own `prepare`; false does without both
noise: ${oc.select:model.training.noise,0.5}  # weight of the background EEG added to each epoch
shift: ${oc.select:model.training.shift,0.0}  # largest random time shift, in seconds
# {_target_: ...}, called with each training batch after noise and shift
augment: ${oc.select:model.training.augment,null}
validation_fraction: ${oc.select:model.training.validation_fraction,0.15}  # the latest share of the training epochs, held out to validate and calibrate
check_every: ${oc.select:model.training.check_every,50}  # steps between validations; with passes, each pass ends in one
monitor: ${oc.select:model.training.monitor,null}  # loss or auc keeps the best weights by it; null keeps the last
patience: ${oc.select:model.training.patience,null}  # stop after this many validations without a better one, and keep the best
refit: ${oc.select:model.training.refit,0.25}  # then go on with all epochs for this share of the steps taken
fine_tune: ${oc.select:model.training.fine_tune,0.3}  # with init=, the share of the steps and of the learning rate
freeze: ${oc.select:model.training.freeze,null}  # with init=, layers that stay as they are: names or patterns, such as [conv1,norm*]
fall_back: ${oc.select:model.training.fall_back,true}  # with init=, train from scratch if held-out scores show that the start hurts

# All models
# Folds that give held-out scores. null: five, except that a network uses its validation part.
calibration_folds: ${oc.select:model.training.calibration_folds,null}
sample_size: ${oc.select:model.training.sample_size,null}  # the most epochs for a model that is fitted in one step; null is 0.5 GB of them
shuffle_labels: false  # a control that must fall to chance
