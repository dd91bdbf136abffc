# Find events in time, by timed labels
# The corpus sets its rate. Each fold's events set the length of its chunks and how finely its network listens.
data:
  target: events
audio:
  sample_rate: bandwidth
frontend:
  name: logmel
  n_mels: 32
  window: 32ms
  hop: 16ms
  deltas: 0
normalise: both
model:
  name: event_cnn
  planes: 2
augment:
  level: 0.5
  stretch: 1.25
  frequency_mask: 6
  frequency_shift: 1
training:
  chunk_frames: auto
  min_batches: 120
  batch_size: 16
  class_shares: square_root
  optimizer: covidnet.nn.optimizers.ConvolutionMuon
  scheduler: OneCycleLR
  learning_rate: 5e-3
  weight_decay: 0.05
  keep: last
  refit: true
trainer:
  max_epochs: 6
  limit_train_batches: 400
