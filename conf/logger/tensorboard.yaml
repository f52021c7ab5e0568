tensorboard:
  _target_: lightning.pytorch.loggers.TensorBoardLogger
  save_dir: null  # null is the run's folder; each further fit gets a subfolder
  name: ""
  version: ""
