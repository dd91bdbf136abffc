"""Measures a recording's format, level and background noise. The audit looks for shortcuts in these."""

import itertools
import math

import numpy as np
from scipy.fft import rfft

from covidnet.audio.decode import Decoded
from covidnet.files import bytes_digest

Facts = dict[str, float | str]

CHANNEL_FACTS = ("codec", "sample_rate", "channels", "bandwidth", "level_db")
BACKGROUND_FACTS = ("background_db", "background_low_db", "background_mid_db", "background_high_db")

_FRAME_SECONDS = 0.032
_MAX_FRAMES = 256
_BACKGROUND_EDGES = (0, 300, 2000, np.inf)


def sound_digest(decoded: Decoded) -> str:
    """Returns a hash of the decoded samples, which is the same for a WAV and its FLAC copy."""
    return bytes_digest(decoded.samples.tobytes())


def measure(decoded: Decoded) -> Facts:
    """Measures what the audit compares. The background is the quietest tenth of the frames, and `sound` is a digest."""
    samples, rate = decoded.samples, decoded.sample_rate
    size = min(len(samples), 1 << round(np.log2(max(_FRAME_SECONDS * rate, 2))))
    frames = samples[: len(samples) // size * size].reshape(-1, size)
    frames = frames[:: math.ceil(len(frames) / _MAX_FRAMES)].astype(np.float64)
    spectra = np.abs(rfft(frames * np.blackman(size + 2)[1:-1]) / size) ** 2
    hertz = np.fft.rfftfreq(size, 1 / rate)
    overall = spectra.mean(0)
    energies = spectra.sum(1)
    background = spectra[energies <= np.quantile(energies, 0.1)].mean(0)
    bands = [background[(hertz >= low) & (hertz < high)] for low, high in itertools.pairwise(_BACKGROUND_EDGES)]
    return {
        "sound": sound_digest(decoded),
        "duration": round(len(samples) / rate, 4),
        "codec": decoded.codec,
        "sample_rate": rate,
        "channels": decoded.channels,
        "bandwidth": round(float(hertz[overall >= overall.max() * 1e-6][-1])),
        "level_db": _decibels(float(samples.var(dtype=np.float64))),
        **{name: _decibels(part.sum()) for name, part in zip(BACKGROUND_FACTS, [background, *bands], strict=True)},
    }


def _decibels(power: float) -> float:
    return round(float(10 * np.log10(power + 1e-14)), 2)
