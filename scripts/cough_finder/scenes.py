"""What the network is trained on: clips that have been through other devices, mixed anew for each step."""

import io
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from scipy import ndimage, signal

from cough_finder.recordings import RATE
from covidnet.audio.bands import BANDS, EDGES, FRAME_SECONDS, band_powers

FRAMES = 224
UNKNOWN = -1

_CODECS = (
    ("WAV", "GSM610", 8000),
    ("WAV", "ULAW", 8000),
    ("MP3", "MPEG_LAYER_III", 8000),
    ("MP3", "MPEG_LAYER_III", 16000),
    ("OGG", "OPUS", 16000),
)
_WHITE = band_powers(np.random.default_rng(0).normal(size=60 * RATE).astype(np.float32), RATE)[1:-1]
_WHITE /= _WHITE.mean()


class Clip(NamedTuple):
    powers: np.ndarray  # [frames, bands], with a greatest of 1
    targets: np.ndarray  # [frames, 2]: in a cough, and at its start; or UNKNOWN


def clip_of(samples: np.ndarray, times: np.ndarray | None, speed: float = 1) -> Clip:
    """With no `times`, it has a cough somewhere, and only its quiet frames are known to be none."""
    powers = band_powers(samples.astype(np.float32), RATE)
    powers /= powers.max() + 1e-30
    targets, middles = np.zeros((len(powers), 2), np.float32), (np.arange(len(powers)) + 0.5) * FRAME_SECONDS * speed
    if times is None:
        levels = powers.sum(1)
        targets[ndimage.maximum_filter1d(levels, 9) > 3e-4 * levels.max()] = UNKNOWN
    for start, end in () if times is None else times:
        targets[(middles >= start) & (middles < end), 0] = 1
        targets[np.abs(middles - start) < 2 * FRAME_SECONDS * speed, 1] = 1
    return Clip(powers, targets)


def through_a_device(rng: Generator, samples: np.ndarray, times: np.ndarray | None) -> Clip:
    """Higher or lower, and perhaps with a room's echo, clipped, coded or coarsely quantised."""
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
        file, level = io.BytesIO(), None if kind == "WAV" else rng.uniform(0.85, 0.99)
        soundfile.write(file, soxr.resample(samples, RATE, rate), rate, codec, format=kind, compression_level=level)
        samples = soxr.resample(soundfile.read(io.BytesIO(file.getvalue()))[0], rate, RATE)
    return clip_of(samples, times, speed)


def backwards(clip: Clip) -> Clip:
    """Has a cough's spectrum, and is none: a cough starts with its burst."""
    return Clip(clip.powers[::-1], np.zeros_like(clip.targets))


class Scenes:
    def __init__(self, rng: Generator, clips: Mapping[str, Sequence[Clip]], shares: Mapping[str, float]) -> None:
        self.rng, self.clips, self.shares = rng, clips, shares
        self.others = [clip for own in clips.values() for clip in own if not clip.targets.any()]

    def batch(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        kinds = self.rng.choice(list(self.shares), size, p=list(self.shares.values()))
        scenes = [self._scene(self._any(self.clips[kind])) for kind in kinds]
        return np.stack([own.powers for own in scenes], dtype=np.float32), np.stack([own.targets for own in scenes])

    def _any(self, clips: Sequence[Clip]) -> Clip:
        return clips[int(self.rng.integers(len(clips)))]

    def _scene(self, clip: Clip) -> Clip:
        rng = self.rng
        powers, targets = self._crop(clip)
        if rng.random() < 0.2:
            return Clip(powers, targets)
        if rng.random() < 0.3:
            powers = powers + self._crop(self._any(self.others)).powers * self._decibels(
                -40, -8 if targets.any() else 0
            )
        if rng.random() < 0.6:
            noise = _WHITE[rng.integers(len(_WHITE) - FRAMES) :][:FRAMES] * self._colour(rng.uniform(0, 10), -30)
            powers = powers + noise / noise.max() * self._decibels(-65, -15)
        powers = powers * self._colour(4, 0)
        if rng.random() < 0.35:  # a telephone, or a low rate
            low, high = rng.uniform(20, 400), rng.uniform(2500, 4200) if targets.any() else rng.uniform(1500, 4200)
            powers = powers / (1 + (low / EDGES[1:-1]) ** 6) / (1 + (EDGES[1:-1] / high) ** rng.uniform(10, 60))
        levels = ndimage.uniform_filter1d(powers.sum(1), 5).clip(1e-12)[:, None]
        if rng.random() < 0.15:  # automatic gain
            powers = powers * (levels / levels.max() + 1e-3) ** -rng.uniform(0.2, 0.6)
        elif rng.random() < 0.15:  # noise suppression
            powers = powers / (1 + (self._decibels(-45, -22) * levels.max() / levels) ** 2)
        return Clip(powers, targets)

    def _crop(self, clip: Clip) -> Clip:
        """Slower or faster, and around a loud frame more often than not. Now and then the recording is cut short."""
        rng, levels = self.rng, clip.powers.sum(1)
        is_untimed = (clip.targets == UNKNOWN).any()
        weights = np.cumsum(levels**2 if is_untimed else levels ** rng.choice([0, 0.5]), dtype=float)
        middle = np.searchsorted(weights, rng.random() * weights[-1])
        offsets = np.arange(FRAMES) - rng.integers(30, FRAMES - 30)
        places = np.round(middle + offsets * np.exp(rng.uniform(-0.15, 0.15))).astype(int)
        is_there = (places >= 0) & (places < len(levels))
        if rng.random() < 0.2:
            is_there &= (offsets > -rng.integers(12, 60)) & (offsets < rng.integers(20, 60))
        return Clip(*(own[places.clip(0, len(own) - 1)] * is_there[:, None] for own in clip))

    def _colour(self, spread: float, steepest: float) -> np.ndarray:
        """A smooth curve over the bands. The arguments are in dB."""
        knots = self.rng.normal(0, spread, 7) + np.linspace(0, steepest * self.rng.random(), 7)
        return 10 ** (np.interp(np.linspace(0, 6, BANDS), np.arange(7), knots) / 10)

    def _decibels(self, low: float, high: float) -> float:
        return 10 ** (self.rng.uniform(low, high) / 10)
