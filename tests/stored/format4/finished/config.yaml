seed: 0
out: finished
resume: false
overwrite: false
init: null
report: false
model:
  name: sta_cnn
  _target_: stacnn.models.STACNN
  attention: learned
  temporal_attention: true
  spatial_attention: true
  temporal_budget: 6.0
  spatial_budget: 12.0
  reduction: 4
  first_kernel: null
  second_kernel: null
  pool: null
  first_maps: 4
  second_maps: 4
  spatial_maps: 2
  dropout: null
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
    teacher: 0.7
    noise: 1.0
data:
  _target_: stacnn.ERPDataModule
  name: matrix
  source: simulated
  files: null
  test_files: null
  sources: null
  subject: 1
  root: data
  target: null
  nontarget: null
  classes: null
  events: null
  event_unit: null
  onset_column: null
  offset: 0.0
  stim_channel: null
  trigger_mask: null
  marker_column: null
  stream: null
  rename: null
  unit: null
  file_sfreq: null
  time_unit: null
  encoding: null
  subject_from: null
  day_from: null
  prefer: null
  eog_calibration: null
  layout:
  - ABC
  - DEF
  - GHI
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
  h_freq: 12
  filter_order: 4
  causal: false
  sfreq: 32
  tmin: 0.0
  tmax: 0.6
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
    selections: 12
    runs: 2
    repetitions: 4
    soa: 0.175
    layout:
    - ABC
    - DEF
    - GHI
    code_order: null
    codes: null
    channels:
    - Fz
    - Cz
    - Pz
    - Oz
    noise: 0.3
training:
  name: default
  steps: 48
  follow_data: true
  passes: null
  batch_size: 32
  optimizer: adamw
  lr: 0.01
  weight_decay: 0.05
  schedule: one_cycle
  rebalance: sampler
  loss: null
  teacher: 0.7
  whiten: 0.05
  whiten_each: true
  drop_channels: 0.2
  mix_channels: 0.5
  prepare: true
  noise: 1.0
  shift: 0.0
  augment: null
  validation_fraction: 0.15
  check_every: 16
  monitor: null
  patience: null
  refit: 0.25
  fine_tune: 0.3
  freeze: null
  fall_back: true
  calibration_folds: null
  sample_size: null
  shuffle_labels: false
protocol:
  name: kfold
  scheme: kfold
  subjects: auto
  stop_threshold: 0.9
  n_jobs: 1
  permutations: 0
  refit_permutations: 0
  folds: 2
decision:
  adapt: false
  rest: false
  language: null
  language_model: null
  earlier_texts: null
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
  _target_: lightning.Trainer
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  max_epochs: null
  max_steps: 48
  enable_progress_bar: true
