# Recipe: a CNN, a bi-LSTM and Whisper
# Three different systems, weighted by how well each does on the fold's inner split.
# Needs the `pretrained` extra, and downloads about 300 MB on first use.
systems:
  # Scores a whole recording at once, so it can find a sign that is only there at times.
  - mel_temporal_cnn.yaml
  # Judges half a second at a time, which gives it many examples where there are few recordings.
  - name: small_bilstm
    audio: {sample_rate: auto}
    frontend: {name: logmel}
    model: {name: bilstm, units: 64, layers: 1}
    training:
      shared_network: true
      chunk_stride: 17
      min_batches: 20
      optimizer: AdamW
      scheduler: OneCycleLR
      learning_rate: 1e-3
      weight_decay: 0.05
      keep: last
    trainer: {max_epochs: 8}
  # Brings what was learned from speech. It is the only one that keeps a recording's average spectrum.
  - name: whisper_svm
    audio: {sample_rate: 16000}
    frontend: {name: pretrained, model: openai/whisper-base, layers: [1, 2, 3]}
    pool: [mean, std]
    model: {name: svm, C: 1, gamma: 1} # on a few hundred recordings, a search mostly fits noise
    fitting: {refit: true}
fusion:
  method: adaptive
