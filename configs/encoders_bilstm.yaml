# Recipe: two encoders and a bi-LSTM
# The plain mean of three systems. Two pool the early layers of a frozen speech encoder, and feed an SVM.
# The third is mel_bilstm.yaml, which removes each file's average spectrum and so learns from changes over time.
# Needs the `pretrained` extra, and downloads about 700 MB on first use.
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
