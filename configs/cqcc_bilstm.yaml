# Constant-Q cepstral coefficients into the DiCOVA-2 bi-LSTM, as in Kamble et al.
frontend:
  name: cqcc
model:
  name: bilstm
trainer:
  max_epochs: 8
