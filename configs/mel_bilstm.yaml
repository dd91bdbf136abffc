# Log-Mel into the DiCOVA-2 bi-LSTM
frontend:
  name: logmel
model:
  name: bilstm
trainer:
  max_epochs: 8
