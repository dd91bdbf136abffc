"""From waveforms to features, in batches, and their cache. Training, inference and `extract` all come through here."""
