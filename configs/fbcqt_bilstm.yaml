# FBCQT into a bi-LSTM (Kamble et al.)
# The features are a constant-Q transform, passed through a filter bank.
frontend:
  name: fbcqt
model:
  name: bilstm
trainer:
  max_epochs: 8
