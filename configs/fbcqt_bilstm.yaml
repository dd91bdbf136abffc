# Filter-bank constant-Q features into the DiCOVA-2 bi-LSTM, as in Kamble et al.
frontend:
  name: fbcqt
model:
  name: bilstm
trainer:
  max_epochs: 8
