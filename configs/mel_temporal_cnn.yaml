# A small, quick CNN for all modalities
# It is trained on crops of 1.5 s, and scores each recording whole.
audio:
  sample_rate: auto
frontend:
  name: logmel
model:
  name: temporal_cnn
  pooling: mean
augment:
  time_mask: 20
  frequency_mask: 12
training:
  whole_recordings: true
  shared_network: true
  chunk_frames: 150
  chunk_stride: 1
  chunks_per_recording: 2
  min_batches: 25
  batch_size: 32
  optimizer: AdamW
  scheduler: OneCycleLR
  learning_rate: 2e-3
  weight_decay: 0.05
  keep: last
trainer:
  max_epochs: 8
