# FBCQT whose kernels are trained
# nnAudio's time-domain kernels learn along with the bi-LSTM.
frontend:
  name: fbcqt
  backend: nnaudio
  trainable: true
  bins_per_octave: 48 # a quarter of the work of 96
  f_min: 172.265625 # seven octaves, which allow a hop of 448; the lowest triangle has little under it
model:
  name: bilstm
trainer:
  max_epochs: 5
