# No callback but those that training.patience and training.monitor ask for.
early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  patience: ${training.patience}

model_checkpoint:
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
