# Instantaneous amplitude cepstral coefficients into the DiCOVA-2 bi-LSTM, as in Kamble et al.
frontend:
  name: iacc
model:
  name: bilstm
trainer:
  max_epochs: 8
