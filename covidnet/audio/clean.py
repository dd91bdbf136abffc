"""The DiCOVA-2 baseline's cleaning: one rate, a peak of 1, and only the stretches with sound."""

import numpy as np
import soxr

from covidnet.audio.decode import Decoded
from covidnet.config import AudioConfig


def clean(decoded: Decoded, config: AudioConfig) -> np.ndarray:
    samples = decoded.samples
    if decoded.sample_rate != config.rate:
        resampled = soxr.resample(samples, decoded.sample_rate, config.rate)
        samples = resampled if len(resampled) else samples[:1]
    magnitudes = np.abs(samples)
    peak = magnitudes.max() or np.float32(1)
    loud = np.flatnonzero(magnitudes > config.silence_below * peak)
    if config.silence_below and len(loud):
        margin = round(config.activity_margin * config.rate)
        gaps = np.flatnonzero(np.diff(loud) > 2 * margin + 1) if config.trim == "everywhere" else loud[:0]
        starts, stops = loud[np.r_[0, gaps + 1]] - margin, loud[np.r_[gaps, -1]] + margin + 1
        samples = np.concatenate([samples[max(a, 0) : b] for a, b in zip(starts, stops, strict=True)])
    return samples / peak
