"""The DiCOVA-2 baseline's cleaning: one rate, a peak of 1, and only the stretches with sound."""

import functools

import numpy as np
import soxr

from covidnet.audio.decode import Decoded
from covidnet.config import AudioConfig

_MASKING_LEVEL = 0.01  # of the peak


def clean(decoded: Decoded, config: AudioConfig, is_cut_to_coughs: bool = False) -> np.ndarray:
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
        starts = loud[np.r_[0, gaps + 1]] - margin
        stops = loud[np.r_[gaps, -1]] + margin + 1
        samples = np.concatenate([samples[max(start, 0) : stop] for start, stop in zip(starts, stops, strict=True)])
    samples = samples / peak
    if is_cut_to_coughs:
        samples = samples + np.resize(masking_noise(config.rate), len(samples))
    return samples * peak if config.keep_level else samples


@functools.cache
def masking_noise(rate: int) -> np.ndarray:
    """Returns one second of fixed noise, which is added to a sound that was cut down to its coughs.

    Without it, a model detects even a faint hiss in the bands that a cough leaves empty.
    """
    # Trained runs depend on these numbers, and only RandomState gives the same ones in every NumPy version.
    return np.random.RandomState(0).normal(0, _MASKING_LEVEL, rate).astype(np.float32)
