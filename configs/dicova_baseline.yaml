# The DiCOVA-2 baseline, as published
# It takes several times as long as mel_bilstm.yaml. The published baseline also steers its learning rate by
# the fold that it reports: training.select_on=scored_fold does that, and marks the results as too good.
frontend:
  name: logmel
model:
  name: bilstm
training:
  batch_size: 1024
  chunks_per_recording: null # every chunk, in every epoch
  learning_rate: 1e-4
  weight_decay: 1e-4
  plateau_epochs: 3
  keep: last
trainer:
  max_epochs: 10
