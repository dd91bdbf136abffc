"""Takes a stretch of time or a band of frequencies out of a sound."""

import numpy as np
from scipy import ndimage, signal

_FADE_SECONDS = 0.005
_FRAME_SECONDS = 0.032
_FLAT_SAMPLES = 3
_PAUSE_POWER = 1e-4  # of the loudest frame's power
_BACKGROUND_QUANTILE = 0.25
_MIN_EXCESS = 2.5  # in power; noise alone seldom gets this far above its own level


def without_stretch(samples: np.ndarray, rate: int, start: float, end: float) -> np.ndarray:
    """Cuts a stretch out, and joins the rest with a short crossfade.

    Silence in its place would be a new sound to the model.
    """
    before, after = samples[: round(start * rate)], samples[round(end * rate) :]
    count = min(round(_FADE_SECONDS * rate), len(before), len(after))
    angles = np.linspace(0, np.pi / 2, count, dtype=np.float32)
    joint = before[len(before) - count :] * np.cos(angles) + after[:count] * np.sin(angles)
    return np.concatenate((before[: len(before) - count], joint, after[count:]))


class Spectrogram:
    def __init__(self, samples: np.ndarray, rate: int) -> None:
        self.samples, self.rate = samples, rate
        size = min(2 ** round(np.log2(max(_FRAME_SECONDS * rate, 64))), len(samples) // 4 * 4)
        self.frames = {"nperseg": size, "noverlap": size * 3 // 4}
        self.hertz, self.seconds, self.values = signal.stft(samples, rate, **self.frames)
        self.power = np.abs(self.values) ** 2

    def foreground(self) -> np.ndarray:
        """Returns the share of each value that stands above the recording's background."""
        levels = self.power.sum(0)
        sounding = self.power[:, levels >= _PAUSE_POWER * levels.max()]  # cleaning takes the pauses out
        # The power of noise is exponentially distributed, so a low quantile tells its mean.
        steady = np.quantile(sounding, _BACKGROUND_QUANTILE, 1) / -np.log(1 - _BACKGROUND_QUANTILE)
        # A tone that never stops is no background.
        background = np.minimum(steady, ndimage.median_filter(steady, 15, mode="nearest"))[:, None]
        local = np.maximum(ndimage.uniform_filter(self.power, (3, 5), mode="nearest"), 1e-20)
        return np.where(local > _MIN_EXCESS * background, 1 - np.sqrt(background / local), 0).astype(np.float32)

    def without_band(self, foreground: np.ndarray, low: float, high: float) -> np.ndarray:
        """Returns the sound with one band turned down to the background.

        An empty band is unlike any recording, so it would move every score.
        """
        inside = ((self.hertz >= low) & (self.hertz <= high))[:, None]
        removed = signal.istft(self.values * (foreground * inside), self.rate, **self.frames)[1]
        # Frames reach into digital silence, where the faintest trace would be a large change on a log scale.
        is_sounding = ndimage.maximum_filter1d(np.abs(np.gradient(self.samples)), _FLAT_SAMPLES) > 0
        return self.samples - removed[: len(self.samples)].astype(np.float32) * is_sounding
