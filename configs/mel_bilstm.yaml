# Log-Mel features into the DiCOVA-2 bi-LSTM, as in Kamble et al.
frontend:
  name: logmel
model:
  name: bilstm
trainer:
  max_epochs: 8
