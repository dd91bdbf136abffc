# MFCC, RASTA-PLP, a DNN (Grant et al.)
# Each loud frame is one observation for eight ReLU layers.
audio:
  activity_threshold: 0
  drop_frames_below_db: 40
frontend:
  name: joined
  parts:
    - name: mfcc
    - name: rasta_plp
model:
  name: dnn
training:
  chunk_frames: 1
  chunk_stride: 1
  chunks_per_recording: 256
  batch_size: 256
  learning_rate: 1e-4
trainer:
  max_epochs: 8
