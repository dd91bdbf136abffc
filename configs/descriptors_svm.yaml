# 812 values into an SVM (Meister et al.)
# It searches a grid of settings. Also try model.name=lr, knn, rf or adaboost. Needs the `classical` extra.
audio:
  sample_rate: 48000
  trim: ends
  activity_threshold: 0.001 # 60 dB under the peak
frontend:
  name: descriptors
model:
  name: svm
