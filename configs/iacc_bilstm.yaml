# IACC into a bi-LSTM (Kamble et al.)
# The features are instantaneous amplitude cepstral coefficients.
frontend:
  name: iacc
model:
  name: bilstm
trainer:
  max_epochs: 8
