# After Imran et al.: each MFCC's mean and deviation, PCA, an SVM.
frontend:
  name: mfcc
pool: [mean, std]
model:
  name: svm
fitting:
  pca: 0.95
