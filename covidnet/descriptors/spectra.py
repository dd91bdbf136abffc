"""librosa's features of one recording, sharing their spectra and filter banks."""

import contextlib
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from covidnet.errors import CovidnetError, import_extra
from covidnet.files import lock
from covidnet.resources import cache_folder

# Both are expected of coughs, and the filter cannot be scoped while several threads work.
warnings.filterwarnings("ignore", "n_fft=.* is too large|Trying to estimate tuning from empty", module="librosa")


def librosa() -> Any:
    """Imports librosa, with its numba functions compiled."""
    return _warmed_up(import_extra("librosa", "classical"))


@cache
def _warmed_up(module: Any) -> Any:
    """Compiles librosa's numba functions under a lock, and returns the module.

    Two processes that compile them at once can leave numba's cache in a state that crashes every later process.
    """
    try:
        guard = lock(cache_folder() / "librosa.lock")
    except CovidnetError:
        guard = contextlib.nullcontext()
    with guard:
        noise = np.random.default_rng(0).standard_normal(4096, dtype=np.float32)
        module.onset.onset_detect(y=noise)
        module.feature.chroma_cqt(y=noise, n_octaves=2)
    return module


class cached_array:
    """Works like `functools.cached_property` without its lock, which in Python 3.11 makes all threads wait."""

    def __init__(self, compute: Callable[[Any], np.ndarray]) -> None:
        self.compute = compute

    def __get__(self, instance: Any, _: type) -> np.ndarray:
        return instance.__dict__.setdefault(self.compute.__name__, self.compute(instance))


class Spectra:
    def __init__(self, waveform: np.ndarray, sample_rate: int, n_fft: int = 2048, hop: int = 512) -> None:
        self.waveform = waveform
        self.rate = sample_rate
        self.n_fft = n_fft
        self.hop = hop
        self.hertz = np.fft.rfftfreq(n_fft, 1 / sample_rate).astype(np.float32)

    @cached_array
    def magnitude(self) -> np.ndarray:
        return np.abs(librosa().stft(self.waveform, n_fft=self.n_fft, hop_length=self.hop))

    @cached_array
    def power(self) -> np.ndarray:
        return self.magnitude**2

    @cached_array
    def normalised_magnitude(self) -> np.ndarray:
        """Returns the magnitudes, scaled so that each frame sums to 1."""
        return self.magnitude / np.maximum(self.magnitude.sum(0), 1e-30)

    @cached_array
    def mel_db(self) -> np.ndarray:
        return librosa().power_to_db(_mel_filters(self.rate, self.n_fft) @ self.power)

    @cached_array
    def centroid(self) -> np.ndarray:
        return self.hertz @ self.normalised_magnitude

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
        """Sums the values in each frame, except its first `skip`.

        Running totals look at each sample once, instead of once for each frame that it is in.
        """
        totals = np.r_[0, values.cumsum()]
        starts = np.arange(0, len(values) - self.n_fft + 1, self.hop)
        return np.maximum(totals[starts + self.n_fft] - totals[starts + skip], 0)


@cache
def _mel_filters(sample_rate: int, n_fft: int) -> np.ndarray:
    return librosa().filters.mel(sr=sample_rate, n_fft=n_fft)
