# Jitter, shimmer and more of a vowel
# Logistic regression; the report says which measures matter. Also try frontend.name=egemaps. Needs the `voice` extra.
audio:
  sample_rate: auto
  trim: ends # a cut within the vowel would count as jitter
frontend:
  name: praat
model:
  name: lr
fitting:
  refit: true
