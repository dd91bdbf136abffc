# 477 handcrafted values (Brown et al.)
# PCA, then logistic regression. Also try model.name=svm or boosted_trees. Needs the `classical` extra.
audio:
  sample_rate: 22050
  trim: ends
frontend:
  name: handcrafted
model:
  name: lr
fitting:
  pca: [0.9, 0.7, 0.8, 0.95]
