# CQCC into a bi-LSTM (Kamble et al.)
# The features are constant-Q cepstral coefficients.
frontend:
  name: cqcc
model:
  name: bilstm
trainer:
  max_epochs: 8
