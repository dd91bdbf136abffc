# Log-Mel into a CNN (after Imran et al.)
frontend:
  name: logmel
  deltas: 0
model:
  name: cnn
training:
  chunk_frames: 96
  chunk_stride: 24
  batch_size: 32
trainer:
  max_epochs: 8
