# Mouawad et al.: fifteen measures of a symbolic recurrence plot, into weighted XGBoost.
audio:
  sample_rate: 22050
  trim: ends
frontend:
  name: recurrence
model:
  name: xgboost
fitting:
  imbalance: weights
