# A ResNet-18 (after Bagad et al.)
# It takes linear spectrograms, and starts from ImageNet weights. Needs the `pretrained` extra.
audio:
  sample_rate: 16000
frontend:
  name: spectrogram
  window: 256
model:
  name: resnet
training:
  chunk_frames: 96
  chunk_stride: 48
  chunks_per_recording: 2
  batch_size: 32
trainer:
  max_epochs: 5
