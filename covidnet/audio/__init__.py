"""Decoding, cleaning, measuring and augmenting waveforms."""
