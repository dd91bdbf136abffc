name: quick
seed: 0
data:
  path: corpus/three_classes.csv
  columns:
    path: null
    id: null
    subject: null
    other_id: null
    modality: null
    fold: null
    split: null
    start: null
    end: null
    duration: null
    channel: null
    sounds: {}
  audio_folder: null
  join: []
  join_on: null
  subject_pattern: null
  link_subjects: true
  time_unit: auto
  modalities: null
  label: null
  positive: null
  negative: null
  classes:
  - low
  - middle
  - high
  filter: {}
  split_seed: 0
  protocol: auto
  split_lists: null
  folds: 2
  repeats: null
  split_column: null
  split_at: null
  train_share: 1.0
  shuffle_labels: false
  max_unusable: 0.5
  coswara:
    sounds:
    - breathing-deep
    - cough-heavy
    - counting-normal
    min_quality: 0
  coughvid:
    min_cough_detected: 0.8
  cambridge:
    task: 1
  uk:
    splits: splits
    test: test
  sprsound:
    task: 1-1
    test: inter
  icbhi:
    task: cycles
audio:
  sample_rate: 8000
  keep: all
  activity_threshold: 0.01
  activity_margin: 0.05
  trim: everywhere
  drop_frames_below_db: null
  max_seconds: 600.0
frontend:
  name: logmel
  n_mels: 8
  window: 32ms
  hop: 16ms
  f_min: 0.0
  f_max: null
  deltas: 0
normalise: both
pool: null
inputs:
  join_modalities: false
  metadata: []
model:
  name: time_frequency_cnn
  planes: 2
  channels: 3
  width: 8
  pooling: mean
  dropout: 0.3
training:
  chunk_frames: 62
  chunk_stride: 1
  whole_recordings: true
  loop_short: true
  shared_network: true
  balance_on: []
  chunks_per_recording: 2
  min_batches: 8
  batch_size: 8
  class_shares: square_root
  recordings_per_batch: null
  learning_rate: 0.05
  frontend_learning_rate: 1.0e-05
  weight_decay: 0.05
  plateau_epochs: 3
  plateau_factor: 0.1
  select_on: inner
  keep: last
  refit: true
  features: cached
  optimizer:
    class_path: covidnet.nn.optimizers.ConvolutionMuon
    init_args: {}
    dict_kwargs: {}
  scheduler:
    class_path: OneCycleLR
    init_args: {}
    dict_kwargs: {}
  loss: null
trainer:
  max_epochs: 3
  accelerator: cpu
  precision: 32
init:
  run: null
  tracks: null
  compare_subject_ids: true
fitting:
  pca: null
  imbalance: weights
  search_folds: 5
  max_frames: 200000
  refit: false
augment:
  gain: null
  noise_snr_db: null
  speed: null
  probability: 0.5
  copies: 2
  classes: both
  time_mask: 0
  frequency_mask: 0
  level: 0.5
audit:
  match: []
  ignore: []
resources:
  cache: null
  cache_limit_gb: null
  parallel_folds: null
  threads_per_fold: null
  batch_memory_mb: 512
  resident_features_mb: 512
