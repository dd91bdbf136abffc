name: network
seed: 0
data:
  path: corpus
  columns:
    path: null
    id: null
    subject: null
    modality: null
    fold: null
    split: null
    start: null
    end: null
    duration: null
    sounds: {}
  audio_folder: null
  join: []
  join_on: null
  time_unit: auto
  modalities: null
  label: null
  positive: null
  negative: null
  filter: {}
  split_seed: 0
  protocol: auto
  folds: 2
  repeats: null
  split_column: null
  split_at: null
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
audio:
  sample_rate: 8000
  activity_threshold: 0.01
  activity_margin: 0.05
  trim: everywhere
  drop_frames_below_db: null
  max_seconds: 600.0
frontend:
  name: logmel
  n_mels: 6
  window: null
  hop: null
  f_min: 0.0
  f_max: null
  deltas: 0
normalise: file
pool: null
inputs:
  join_modalities: false
  metadata: []
model:
  name: temporal_cnn
  channels: 3
  dilated_blocks: 1
  pooling: mean_max
  dropout: 0.3
training:
  chunk_frames: 11
  chunk_stride: 5
  whole_recordings: true
  shared_network: false
  balance_on: []
  chunks_per_recording: 2
  min_batches: 1
  batch_size: 4
  recordings_per_batch: null
  learning_rate: 0.02
  frontend_learning_rate: 1.0e-05
  weight_decay: 0.0001
  plateau_epochs: 2
  plateau_factor: 0.5
  select_on: inner
  keep: average
  features: cached
  optimizer: null
  scheduler: null
  loss: null
trainer:
  accelerator: cpu
  max_epochs: 8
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
