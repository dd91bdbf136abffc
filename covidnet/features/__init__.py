"""Turns waveforms into features, and caches them. Training, inference and `extract` all come through here."""
