# Three unlike systems, fused by what each fold's inner scores show of them. The same file serves any corpus.
# Needs the `pretrained` extra, and downloads about 300 MB on first use.
systems:
  # Hears a whole recording, so it finds a sign that comes and goes.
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
  # Brings what was learned from speech, and alone of the three hears a recording's steady spectrum.
  - name: whisper_svm
    audio: {sample_rate: 16000}
    frontend: {name: pretrained, model: openai/whisper-base, layers: [1, 2, 3]}
    pool: [mean, std]
    model: {name: svm, C: 1, gamma: 1} # on a few hundred recordings, a search mostly fits noise
    fitting: {refit: true}
fusion:
  method: adaptive
