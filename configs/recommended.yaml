# Recipe for any corpus: two CNNs, Whisper
# The three are weighted by how well each does on the fold's inner split, and then fitted on that too.
# Needs the `pretrained` extra, and downloads about 300 MB on first use.
systems:
  # Finds a small pattern wherever in the spectrum it lies.
  - quick.yaml
  # Sees all bands at once, and so makes other mistakes.
  - config: quick.yaml
    name: temporal_cnn
    model: {name: temporal_cnn, pooling: mean}
    augment: {time_mask: 13, frequency_mask: 6}
  # Brings what was learned from speech, which counts most where there are few recordings of a class.
  - name: whisper_taylor_svm
    audio: {sample_rate: bandwidth, activity_threshold: auto}
    frontend: {name: pretrained, model: openai/whisper-base, layers: [1, 2, 3], speed: auto}
    pool: [mean, std]
    # It keeps no training recording's features, so it can be exported. On a few hundred, a search mostly fits noise.
    model: {name: taylor_svm, C: 1, gamma: 1}
    fitting: {refit: true}
fusion:
  method: adaptive
