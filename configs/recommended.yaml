# Recipe for any corpus: two CNNs, Whisper
# They are weighted by how well each does on the fold's inner split, which then joins their training.
# Needs the `pretrained` extra, and downloads about 300 MB on first use.
systems:
  # Finds a small pattern wherever in the spectrum it lies.
  - quick.yaml
  # Hears finer bands and how they change, but no steady spectrum. Crops of 0.5 s give a small corpus many examples.
  - config: quick.yaml
    name: temporal_cnn
    audio: {sample_rate: full_bandwidth}
    frontend: {n_mels: 64, window: 25ms, hop: 10ms, deltas: 2}
    normalise: file
    model: {name: temporal_cnn, pooling: mean}
    augment: {level: 0, time_mask: 8, frequency_mask: 12}
    training: {chunk_frames: 50, batch_size: 64, chunks_per_recording: 4, min_batches: 12}
  # Brings what was learned from speech, which counts most where there are few recordings of a class.
  - name: whisper_taylor_svm
    audio: {sample_rate: bandwidth, activity_threshold: auto}
    frontend: {name: pretrained, model: openai/whisper-base, layers: [1, 2, 3], speed: stethoscope}
    pool: [mean, std]
    # It keeps no training recording's features, so it can be exported. On a few hundred, a search mostly fits noise.
    model: {name: taylor_svm, C: 3, gamma: 1}
    fitting: {refit: true}
  # The others hear a few seconds at a time, and cannot count.
  - config: rhythm.yaml
    only_for: [continuous]
fusion:
  method: adaptive
