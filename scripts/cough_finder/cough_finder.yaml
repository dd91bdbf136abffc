# The cough finder: a model of timed events, on the scenes that make_cough_finder.py writes
data:
  target: events
  classes: [cough, onset]
  columns: {subject: source}
  link_subjects: false # scenes share their backgrounds
audio:
  sample_rate: 16000
frontend:
  name: cough_finder.torch_network.Bands
normalise: none
model:
  name: cough_finder.torch_network.CoughNetwork
  from_shipped: true # for a new start: false, with a learning rate of 5e-3 and 6 epochs
augment:
  stretch: 1.16
training:
  chunk_frames: 224
  batch_size: 32
  loss: cough_finder.torch_network.PeakLoss
  optimizer: covidnet.nn.optimizers.ConvolutionMuon
  scheduler: {class_path: OneCycleLR, init_args: {pct_start: 0.1}}
  learning_rate: 5e-4
  weight_decay: 0.05
  keep: last
trainer:
  max_epochs: 1
  limit_train_batches: 600
  precision: 32
resources:
  resident_features_mb: 2048
