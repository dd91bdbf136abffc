# MFCC into an SVM (after Imran et al.)
# Each coefficient's mean and standard deviation go through PCA.
frontend:
  name: mfcc
pool: [mean, std]
model:
  name: svm
fitting:
  pca: 0.95
