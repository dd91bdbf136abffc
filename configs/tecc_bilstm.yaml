# TECC into a bi-LSTM (Kamble et al.)
# The features are Teager energy cepstral coefficients.
frontend:
  name: tecc
model:
  name: bilstm
trainer:
  max_epochs: 8
