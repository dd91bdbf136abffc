# Brown et al.: 477 handcrafted values, PCA, logistic regression. Also model.name=svm or boosted_trees.
audio:
  sample_rate: 22050
  trim: ends
frontend:
  name: handcrafted
model:
  name: lr
fitting:
  pca: [0.9, 0.7, 0.8, 0.95]
