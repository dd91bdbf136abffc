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
    powers: np.ndarray  # [frames, bands], with a maximum of 1
    targets: np.ndarray  # [frames, 2]: in a cough, and at its start; or UNKNOWN


def clip_of(samples: np.ndarray, times: np.ndarray | None, speed: float = 1) -> Clip:
    """Returns a sound's band powers and its targets.

    With no `times`, the sound has a cough somewhere, and only its quiet frames are known to hold none.
    """
    powers = band_powers(samples.astype(np.float32), RATE)
    powers /= powers.max() + 1e-30
    targets = np.zeros((len(powers), 2), np.float32)
    middles = (np.arange(len(powers)) + 0.5) * FRAME_SECONDS * speed
    if times is None:
        levels = powers.sum(1)
        targets[ndimage.maximum_filter1d(levels, 9) > 3e-4 * levels.max()] = UNKNOWN
    else:
        for start, end in times:
            targets[(middles >= start) & (middles < end), 0] = 1
            targets[np.abs(middles - start) < 2 * FRAME_SECONDS * speed, 1] = 1
    return Clip(powers, targets)


def through_a_device(rng: Generator, samples: np.ndarray, times: np.ndarray | None) -> Clip:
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
    return clip_of(samples, times, speed)


def backwards(clip: Clip) -> Clip:
    """Reverses a clip. It keeps a cough's spectrum but is no cough, since a cough starts with its burst."""
    return Clip(clip.powers[::-1], np.zeros_like(clip.targets))


class Scenes:
    def __init__(self, rng: Generator, clips: Mapping[str, Sequence[Clip]], shares: Mapping[str, float]) -> None:
        self.rng, self.clips, self.shares = rng, clips, shares
        self.others = [clip for kind_clips in clips.values() for clip in kind_clips if not clip.targets.any()]

    def batch(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        kinds = self.rng.choice(list(self.shares), size, p=list(self.shares.values()))
        scenes = [self._scene(self._random_clip(self.clips[kind])) for kind in kinds]
        powers = np.stack([scene.powers for scene in scenes], dtype=np.float32)
        targets = np.stack([scene.targets for scene in scenes])
        return powers, targets

    def _random_clip(self, clips: Sequence[Clip]) -> Clip:
        return clips[int(self.rng.integers(len(clips)))]

    def _scene(self, clip: Clip) -> Clip:
        rng = self.rng
        powers, targets = self._crop(clip)
        if rng.random() < 0.2:
            return Clip(powers, targets)
        if rng.random() < 0.3:
            other = self._crop(self._random_clip(self.others))
            powers = powers + other.powers * self._random_gain(-40, -8 if targets.any() else 0)
        if rng.random() < 0.6:
            white = _WHITE[rng.integers(len(_WHITE) - FRAMES) :][:FRAMES]
            noise = white * self._random_gain_curve(rng.uniform(0, 10), -30)
            powers = powers + noise / noise.max() * self._random_gain(-65, -15)
        powers = powers * self._random_gain_curve(4, 0)
        if rng.random() < 0.35:  # a telephone, or a low rate
            low = rng.uniform(20, 400)
            high = rng.uniform(2500, 4200) if targets.any() else rng.uniform(1500, 4200)
            powers = powers / (1 + (low / EDGES[1:-1]) ** 6) / (1 + (EDGES[1:-1] / high) ** rng.uniform(10, 60))
        levels = ndimage.uniform_filter1d(powers.sum(1), 5).clip(1e-12)[:, None]
        if rng.random() < 0.15:  # automatic gain
            powers = powers * (levels / levels.max() + 1e-3) ** -rng.uniform(0.2, 0.6)
        elif rng.random() < 0.15:  # noise suppression
            powers = powers / (1 + (self._random_gain(-45, -22) * levels.max() / levels) ** 2)
        return Clip(powers, targets)

    def _crop(self, clip: Clip) -> Clip:
        """Crops `FRAMES` frames at a random speed, most often around a loud frame.

        Sometimes the recording is also cut short.
        """
        rng = self.rng
        levels = clip.powers.sum(1)
        is_untimed = (clip.targets == UNKNOWN).any()
        weights = np.cumsum(levels**2 if is_untimed else levels ** rng.choice([0, 0.5]), dtype=float)
        middle = np.searchsorted(weights, rng.random() * weights[-1])
        offsets = np.arange(FRAMES) - rng.integers(30, FRAMES - 30)
        indices = np.round(middle + offsets * np.exp(rng.uniform(-0.15, 0.15))).astype(int)
        is_inside = (indices >= 0) & (indices < len(levels))
        if rng.random() < 0.2:
            is_inside &= (offsets > -rng.integers(12, 60)) & (offsets < rng.integers(20, 60))
        return Clip(*(array[indices.clip(0, len(array) - 1)] * is_inside[:, None] for array in clip))

    def _random_gain_curve(self, spread: float, steepest: float) -> np.ndarray:
        """Draws a smooth curve of gains over the bands. The arguments are in dB."""
        knots = self.rng.normal(0, spread, 7) + np.linspace(0, steepest * self.rng.random(), 7)
        return 10 ** (np.interp(np.linspace(0, 6, BANDS), np.arange(7), knots) / 10)

    def _random_gain(self, low: float, high: float) -> float:
        return 10 ** (self.rng.uniform(low, high) / 10)
