# A wider CNN for the UK corpus
# One network for each of the three sounds of the UK COVID-19 Vocal Audio Dataset, on its published split.
# It has not been run on that corpus; docs/public-corpora.md gives the commands.
audio:
  sample_rate: 16000 # the features are the same size at any rate, and are made in a third of the time
frontend:
  name: logmel
model:
  name: temporal_cnn
  channels: 128
  pooling: statistics
augment:
  time_mask: 20
  frequency_mask: 12
training:
  whole_recordings: true
  chunk_frames: 300
  chunk_stride: 1
  chunks_per_recording: 1
  min_batches: 10
  batch_size: 64
  optimizer: AdamW
  scheduler: OneCycleLR
  learning_rate: 2e-3
  weight_decay: 0.05
  keep: best
trainer:
  max_epochs: 20
