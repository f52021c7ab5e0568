# Lightning's callbacks, by name. Add one with +callbacks.NAME._target_=module.Class
# A setting that is null is Lightning's default, and a monitor that is null is training.monitor.
early_stopping:  # is on once it has any setting
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: null  # a logged value, such as val/loss or val/auc
  mode: null  # min for a loss, else max
  patience: ${training.patience}  # validations without a better value
  min_delta: null  # the least change that counts as better

model_checkpoint:  # where it has a monitor, its best weights become the decoder's
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  monitor: null  # a logged value, such as val/loss or val/auc
  mode: null  # min for a loss, else max
  save_top_k: null  # how many of the best checkpoints to keep
  dirpath: null  # where to keep them; null is the run's folder

attention:
  _target_: stacnn.AttentionLogger
  every_n_epochs: null  # null draws at steps 0, 8, 16, 32 and so on
