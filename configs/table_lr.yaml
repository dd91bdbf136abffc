# A table of features, with no audio
# Logistic regression. data.features chooses the columns. Also try model.name=svm or rf.
data:
  features: auto
frontend:
  name: table
model:
  name: lr
fitting:
  refit: true
