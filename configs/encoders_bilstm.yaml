# The plain mean of three unlike systems: two frozen speech encoders' early layers, pooled, each into an SVM,
# and the log-Mel bi-LSTM, which hears only how a sound changes. Needs the `pretrained` extra, and downloads
# about 700 MB on first use.
systems:
  - name: whisper_svm
    audio: {sample_rate: 16000}
    frontend: {name: pretrained, model: openai/whisper-base, layers: [1, 2, 3]}
    pool: [mean, std]
    model: &svm {name: svm, C: 1, gamma: 1} # on a few hundred recordings, a search mostly fits noise
    fitting: {refit: true}
  - name: wav2vec_svm
    audio: {sample_rate: 16000}
    frontend: {name: pretrained, model: facebook/wav2vec2-base-960h, layers: [0, 1, 2, 3]}
    pool: [mean, std]
    model: *svm
    fitting: {refit: true}
  - mel_bilstm.yaml
fusion:
  method: mean
