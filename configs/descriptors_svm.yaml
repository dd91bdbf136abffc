# Meister et al.: 812 values into an SVM, with a grid search. Also model.name=lr, knn, rf or adaboost.
audio:
  sample_rate: 48000
  trim: ends
  activity_threshold: 0.001 # 60 dB under the peak
frontend:
  name: descriptors
model:
  name: svm
