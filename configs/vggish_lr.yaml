# VGGish's 256 values (Brown et al.)
# PCA, then logistic regression. frontend.weights=FILE avoids the download.
audio:
  sample_rate: 16000
  trim: ends
frontend:
  name: vggish
model:
  name: lr
fitting:
  pca: [0.9, 0.7, 0.8, 0.95]
