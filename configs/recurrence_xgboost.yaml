# Recurrence plots (Mouawad et al.)
# Fifteen measures of a symbolic recurrence plot go into weighted XGBoost. Needs the `classical` extra.
audio:
  sample_rate: 22050
  trim: ends
frontend:
  name: recurrence
model:
  name: xgboost
fitting:
  imbalance: weights
