"""librosa's features of one recording, sharing their spectra and filter banks."""

import warnings
from functools import cache, cached_property
from typing import Any

import numpy as np

from covidnet.errors import import_extra

# Both are expected of coughs, and the filter cannot be scoped while several threads work.
warnings.filterwarnings("ignore", "n_fft=.* is too large|Trying to estimate tuning from empty", module="librosa")


def librosa() -> Any:
    return import_extra("librosa", "classical")


class Spectra:
    def __init__(self, waveform: np.ndarray, sample_rate: int, n_fft: int = 2048, hop: int = 512) -> None:
        self.waveform, self.rate, self.n_fft, self.hop = waveform, sample_rate, n_fft, hop
        self.hertz = np.fft.rfftfreq(n_fft, 1 / sample_rate).astype(np.float32)

    @cached_property
    def magnitude(self) -> np.ndarray:
        return np.abs(librosa().stft(self.waveform, n_fft=self.n_fft, hop_length=self.hop))

    @cached_property
    def power(self) -> np.ndarray:
        return self.magnitude**2

    @cached_property
    def shares(self) -> np.ndarray:
        """Each frame's magnitudes, summing to 1."""
        return self.magnitude / np.maximum(self.magnitude.sum(0), 1e-30)

    @cached_property
    def mel_db(self) -> np.ndarray:
        return librosa().power_to_db(_mel_filters(self.rate, self.n_fft) @ self.power)

    @cached_property
    def centroid(self) -> np.ndarray:
        return self.hertz @ self.shares

    def mfcc(self, count: int, order: int = 0) -> np.ndarray:
        static = librosa().feature.mfcc(S=self.mel_db, n_mfcc=count)
        if not order:
            return static
        return librosa().feature.delta(static, order=order, mode="interp" if static.shape[1] >= 9 else "nearest")

    def rms(self) -> np.ndarray:
        return np.sqrt(self._frame_sums(np.pad(self.waveform.astype(np.float64) ** 2, self.n_fft // 2), 0) / self.n_fft)

    def zero_crossings(self) -> np.ndarray:
        negative = np.pad(self.waveform, self.n_fft // 2, mode="edge") < -1e-10
        return self._frame_sums(np.r_[False, negative[1:] != negative[:-1]], 1) / self.n_fft

    def rolloff(self) -> np.ndarray:
        total = self.magnitude.cumsum(0)
        return self.hertz[(total >= 0.85 * total[-1]).argmax(0)]

    def _frame_sums(self, values: np.ndarray, skip: int) -> np.ndarray:
        """By running totals, which look at each sample once instead of once for each frame that it is in."""
        totals = np.r_[0, values.cumsum()]
        starts = np.arange(0, len(values) - self.n_fft + 1, self.hop)
        return np.maximum(totals[starts + self.n_fft] - totals[starts + skip], 0)


@cache
def _mel_filters(sample_rate: int, n_fft: int) -> np.ndarray:
    return librosa().filters.mel(sr=sample_rate, n_fft=n_fft)
