# Whisper-tiny, fine-tuned
# Its top two layers learn, and the frozen ones are computed once for each recording. Needs the `pretrained` extra.
audio:
  sample_rate: 16000
frontend:
  name: pretrained
  model: openai/whisper-tiny
  layers: 4
  trainable_layers: 2
normalise: training
model:
  name: temporal_cnn
  channels: 64
training:
  whole_recordings: true
  chunk_frames: 150
  batch_size: 16
  recordings_per_batch: 16
  chunks_per_recording: 1
  min_batches: 10
  optimizer: AdamW
  scheduler: OneCycleLR
  learning_rate: 1e-3
  frontend_learning_rate: 5e-5
  keep: last
trainer:
  max_epochs: 6
