# mel_bilstm with Lightning's own parts
# An example of CSV logs, early stopping, AdamW and a cosine schedule.
frontend:
  name: logmel
model:
  name: bilstm
training:
  optimizer: {class_path: torch.optim.AdamW, init_args: {weight_decay: 0.01}}
  scheduler: {class_path: torch.optim.lr_scheduler.CosineAnnealingLR, init_args: {T_max: 8}}
trainer:
  max_epochs: 8
  logger: {class_path: lightning.pytorch.loggers.CSVLogger}
  callbacks:
    - class_path: lightning.pytorch.callbacks.EarlyStopping
      init_args: {monitor: validation/loss, patience: 4}
