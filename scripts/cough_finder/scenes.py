"""What the network is trained on: clips that have been through other devices, and are cut and mixed into scenes."""

import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from scipy import fft, ndimage, signal

from cough_finder.recordings import RATE
from covidnet.audio.bands import EDGES, band_powers, hop_at, to_mel
from covidnet.targets.timeline import Event

HOP = hop_at(RATE)
FRAMES = 225

_CODECS = (
    ("WAV", "GSM610", 8000),
    ("WAV", "ULAW", 8000),
    ("MP3", "MPEG_LAYER_III", 8000),
    ("MP3", "MPEG_LAYER_III", 16000),
    ("OGG", "OPUS", 16000),
)
_HERTZ = fft.rfftfreq(FRAMES * HOP, 1 / RATE).clip(min=1)
_KNOTS = np.linspace(to_mel(EDGES[1]), to_mel(EDGES[-2]), 7)
_WHITE = np.random.default_rng(0).normal(size=60 * RATE).astype(np.float32)
_WHITE /= np.sqrt(np.quantile(band_powers(_WHITE, RATE), 0.999))


class Clip(NamedTuple):
    samples: np.ndarray  # the strongest band has a power of 1
    events: Sequence[Event]
    levels: np.ndarray  # the power of each frame


def clip_of(samples: np.ndarray, events: Sequence[Event], speed: float = 1) -> Clip:
    samples = samples.astype(np.float32)
    powers = band_powers(samples, RATE)
    strongest = powers.max() + 1e-30
    faster = [event._replace(start=event.start / speed, end=event.end / speed) for event in events]
    return Clip(samples / np.sqrt(strongest), faster, powers.sum(1) / strongest)


def through_a_device(rng: Generator, samples: np.ndarray, events: Sequence[Event]) -> Clip:
    """Simulates another device: a change of pitch, and perhaps a room's echo, clipping, a codec or coarse samples."""
    speed = float(np.exp(rng.uniform(-0.22, 0.28)))
    samples = soxr.resample(samples, RATE * speed, RATE, "LQ")
    if rng.random() < 0.3:
        decay = rng.uniform(0.02, 0.12) * RATE
        echo = rng.normal(size=RATE // 2) * np.exp(-np.arange(RATE // 2) / decay) * rng.uniform(0.2, 2) / np.sqrt(decay)
        samples = samples + signal.oaconvolve(samples, echo)[: len(samples)]
    gain = np.exp(rng.uniform(0, 2.5)) if rng.random() < 0.3 else np.exp(rng.uniform(-3.5, 0))
    samples = np.clip(samples * gain / np.abs(samples).max(), -0.9, 0.9)
    if rng.random() < 0.5:
        kind, codec, rate = _CODECS[rng.integers(len(_CODECS))]
        file = io.BytesIO()
        level = None if kind == "WAV" else rng.uniform(0.85, 0.99)
        soundfile.write(file, soxr.resample(samples, RATE, rate), rate, codec, format=kind, compression_level=level)
        samples = soxr.resample(soundfile.read(io.BytesIO(file.getvalue()))[0], rate, RATE)
    return clip_of(samples, events, speed)


def scene_of(rng: Generator, clip: Clip, backgrounds: Sequence[Clip]) -> tuple[np.ndarray, list[Event]]:
    """Cuts a scene from a clip, and most often adds another sound, noise, a filter or a gain control."""
    samples, events = _crop(rng, clip)
    if rng.random() < 0.2:
        return samples, events
    if rng.random() < 0.3:
        other, _ = _crop(rng, backgrounds[int(rng.integers(len(backgrounds)))])
        samples = samples + other * _random_gain(rng, -40, -8 if events else 0)
    spectrum = fft.rfft(samples)
    if rng.random() < 0.6:
        colour = _random_gain_curve(rng, rng.uniform(0, 10), -30)
        white = _WHITE[rng.integers(len(_WHITE) - len(samples)) :][: len(samples)]
        spectrum += fft.rfft(white) * colour / colour.max() * _random_gain(rng, -65, -15)
    spectrum *= _random_gain_curve(rng, 4, 0)
    if rng.random() < 0.35:  # a telephone, or a low rate
        low = rng.uniform(20, 400)
        high = rng.uniform(2500, 4200) if events else rng.uniform(1500, 4200)
        spectrum /= np.sqrt((1 + (low / _HERTZ) ** 6) * (1 + (_HERTZ / high) ** rng.uniform(10, 60)))
    samples = fft.irfft(spectrum)
    levels = ndimage.uniform_filter1d(samples.astype(float) ** 2, 5 * HOP).clip(1e-12)
    if rng.random() < 0.15:  # automatic gain
        samples = samples * (levels / levels.max() + 1e-3) ** -rng.uniform(0.1, 0.3)
    elif rng.random() < 0.15:  # noise suppression
        samples = samples / np.sqrt(1 + (_random_gain(rng, -45, -22) ** 2 * levels.max() / levels) ** 2)
    return samples, events


def _crop(rng: Generator, clip: Clip) -> tuple[np.ndarray, list[Event]]:
    """Crops `FRAMES` frames, most often around a loud one. Sometimes the recording is also cut short."""
    weights = np.cumsum(clip.levels ** rng.choice([0.5, 1] if clip.events else [0, 0.5]), dtype=float)
    middle = int(np.searchsorted(weights, rng.random() * weights[-1]))
    origin = middle - int(rng.integers(30, FRAMES - 30))
    first, stop = max(origin, 0), origin + FRAMES
    if rng.random() < 0.2:
        first, stop = max(first, middle - int(rng.integers(12, 60))), min(stop, middle + int(rng.integers(20, 60)))
    samples = np.zeros(FRAMES * HOP, np.float32)
    kept = clip.samples[first * HOP : stop * HOP]
    samples[(first - origin) * HOP :][: len(kept)] = kept
    shift, earliest, latest = (frame * HOP / RATE for frame in (origin, first, stop))
    events = [
        Event(max(event.start, earliest) - shift, min(event.end, latest) - shift, event.label)
        for event in clip.events
        if event.end > earliest and event.start < latest
    ]
    return samples, events


def _random_gain_curve(rng: Generator, spread: float, steepest: float) -> np.ndarray:
    """Draws a smooth curve of factors on the spectrum's amplitudes. The arguments are in dB."""
    decibels = rng.normal(0, spread, len(_KNOTS)) + np.linspace(0, steepest * rng.random(), len(_KNOTS))
    return 10 ** (np.interp(to_mel(_HERTZ), _KNOTS, decibels).astype(np.float32) / 20)


def _random_gain(rng: Generator, low: float, high: float) -> float:
    return 10 ** (rng.uniform(low, high) / 20)
