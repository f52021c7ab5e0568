seed: 0
out: interrupted
resume: false
overwrite: false
init: null
report: false
model:
  name: sta_cnn
  _target_: stacnn.models.STACNN
  temporal_attention: true
  spatial_attention: true
  reduction: 4
  first_kernel: null
  second_kernel: null
  pool: null
  first_maps: 2
  second_maps: 2
  spatial_maps: 4
  dropout: 0.5
  teacher: 0.7
  guide: 0.5
  fast: true
  head: linear
  preprocessing:
    l_freq: 0.5
    h_freq: 24.0
    sfreq: 64.0
    clip: 3.0
  training:
    steps: 300
    lr: 0.01
    noise: 1.0
    monitor: null
data:
  name: matrix
  source: simulated
  files: null
  test_files: null
  subject: 1
  root: data
  target: null
  nontarget: null
  events: null
  event_unit: null
  onset_column: null
  offset: 0.0
  stim_channel: null
  trigger_mask: null
  marker_column: null
  stream: null
  unit: null
  file_sfreq: null
  time_unit: null
  encoding: null
  subject_from: null
  day_from: null
  prefer: null
  eog_calibration: null
  layout: null
  code_order: null
  codes: null
  repetitions: null
  interval: null
  pause: null
  modality: auto
  channels: null
  exclude: null
  reference: none
  l_freq: 0.5
  h_freq: 30.0
  filter_order: 4
  causal: false
  sfreq: 32
  tmin: 0.0
  tmax: 0.8
  baseline:
  - -0.116
  - 0.0
  reject: null
  align: false
  denoise_meg: true
  ica: false
  clip: 3.0
  cache: true
  simulation:
    paradigm: matrix
    selections: 8
    runs: 2
    repetitions: 2
    soa: 0.175
    layout: null
    code_order: null
    codes: null
    channels: 4
    noise: 1.0
training:
  name: default
  steps: 20
  passes: null
  batch_size: 32
  optimizer: adamw
  lr: 0.01
  weight_decay: 0.05
  schedule: one_cycle
  rebalance: sampler
  whiten: 0.05
  prepare: true
  noise: 1.0
  shift: 0.0
  validation_fraction: 0.15
  check_every: 5
  monitor: null
  patience: null
  refit: 0.25
  fine_tune: 0.3
  calibration_folds: null
  shuffle_labels: false
protocol:
  name: holdout
  scheme: holdout
  subjects: auto
  stop_threshold: 0.9
  permutations: 0
  refit_permutations: 0
  train_fraction: 0.6
decision:
  adapt: false
  language: null
callbacks:
  early_stopping:
    _target_: lightning.pytorch.callbacks.EarlyStopping
    monitor: null
    mode: null
    patience: null
    min_delta: null
  model_checkpoint:
    _target_: lightning.pytorch.callbacks.ModelCheckpoint
    monitor: null
    mode: null
    save_top_k: null
    dirpath: null
  attention:
    _target_: stacnn.AttentionLogger
    every_n_epochs: null
logger:
  csv:
    _target_: lightning.pytorch.loggers.CSVLogger
    save_dir: null
    name: ''
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  max_epochs: null
  max_steps: null
  enable_progress_bar: true
