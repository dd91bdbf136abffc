# A rate of breaths or heart beats
# A small CNN finds the period in the autocorrelation of the sound's envelopes. Give data.target=continuous.
audio:
  sample_rate: bandwidth
  activity_threshold: 0 # the pauses are part of the rhythm
frontend:
  name: rhythm
model:
  name: rhythm_cnn
training:
  shared_network: true
  chunk_frames: 1
  chunk_stride: 1
  min_batches: 300
  batch_size: 32
  optimizer: covidnet.nn.optimizers.ConvolutionMuon
  scheduler: OneCycleLR
  learning_rate: 3e-2
  weight_decay: 0.01
  keep: last
  refit: last_epoch
trainer:
  max_epochs: 4
