# One small CNN for any corpus
# The corpus sets its rate, the length of its crops and its number of steps.
audio:
  sample_rate: bandwidth
  activity_threshold: auto
frontend:
  name: logmel
  n_mels: 32
  window: 32ms
  hop: 16ms
  deltas: 0
normalise: both # one view keeps the steady spectrum, and the other shows what changes
model:
  name: time_frequency_cnn
  planes: 2
augment:
  level: 0.5
training:
  whole_recordings: true
  loop_short: true
  shared_network: true
  chunk_frames: auto
  chunk_stride: 1
  chunks_per_recording: 2
  min_batches: 25
  batch_size: 32
  class_shares: square_root
  optimizer: covidnet.nn.optimizers.ConvolutionMuon
  scheduler: OneCycleLR
  learning_rate: 5e-3
  weight_decay: 0.05
  keep: last
  refit: auto
trainer:
  max_epochs: 4
