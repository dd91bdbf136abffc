# Jitter, shimmer, HNR, F0 and CPPS of a held vowel, into logistic regression
# Its report says which of them matter. Also try frontend.name=egemaps. Needs the `voice` extra.
audio:
  sample_rate: auto
  trim: ends # a cut within the vowel would count as jitter
frontend:
  name: praat
model:
  name: lr
fitting:
  refit: true
