"""The 477 handcrafted values of Brown et al."""

from itertools import product
from typing import Literal

import numpy as np

from covidnet.descriptors.base import Descriptor, padded, summarise
from covidnet.descriptors.spectra import Spectra, librosa

_STATISTICS = ("mean", "median", "rms", "max", "min", "q1", "q3", "iqr", "std", "skew", "kurtosis")
_WHOLE_RECORDING = ["duration", "onsets", "tempo", "period"]
_SERIES = ["rms", "centroid", "rolloff", "zero_crossings"]
_CEPSTRA = ("mfcc", "mfcc_delta", "mfcc_delta2")
_COEFFICIENTS = 13
_LOWEST_MODE = 3


class Handcrafted(Descriptor):
    """The 477 handcrafted values of Brown et al.

    Four describe the whole recording: its duration, number of onsets, tempo, and the main frequency
    of its envelope (their "period"). The rest are 11 statistics of 43 series over frames of 100 ms:
    RMS, spectral centroid, roll-off, zero crossings, and 13 MFCCs with their first and second
    deltas. It needs the `classical` extra.

    Args:
        sample_rate: The sample rate of the waveform, in Hz.
        subset: "A" keeps the four values of the whole recording, "B" all but the deltas (191
            values), and "C" everything.

    Returns:
        A call on one mono waveform [samples] gives a float32 array [4], [191] or [477], in the
        order of `names`.

    Examples:
        >>> import numpy as np
        >>> noise = np.random.default_rng(0).normal(size=22050)
        >>> descriptor = Handcrafted()
        >>> values = descriptor(noise)
        >>> values.shape, descriptor.names[0], float(values[0])
        ((477,), 'duration', 1.0)
    """

    def __init__(self, sample_rate: int = 22050, *, subset: Literal["A", "B", "C"] = "C") -> None:
        librosa()
        self.sample_rate = sample_rate
        self.frame = round(0.1 * sample_rate)
        series = _SERIES + [f"{kind}_{index}" for kind, index in product(_CEPSTRA, range(_COEFFICIENTS))]
        series_count = {"A": 0, "B": len(_SERIES) + _COEFFICIENTS, "C": len(series)}[subset]
        summaries = [f"{name}_{statistic}" for name, statistic in product(series[:series_count], _STATISTICS)]
        self.names = _WHOLE_RECORDING + summaries

    def describe(self, waveform: np.ndarray) -> np.ndarray:
        duration = len(waveform) / self.sample_rate
        waveform = padded(waveform, max(self.frame, 2048))
        frames = Spectra(waveform, self.sample_rate, self.frame, self.frame // 2)
        series = [frames.rms(), frames.centroid, frames.rolloff(), frames.zero_crossings()]
        series += [frames.mfcc(_COEFFICIENTS, order) for order in range(3)]
        values = np.r_[duration, self._rhythm(waveform), summarise(np.vstack(series), _STATISTICS)]
        return values[: self.dim]

    def _rhythm(self, waveform: np.ndarray) -> tuple[float, float, float]:
        """Returns the onset count, the tempo, and the envelope's main frequency in Hz (the paper's "period")."""
        rate = self.sample_rate
        fine = Spectra(waveform, rate)
        strength = librosa().onset.onset_strength(S=fine.mel_db, sr=rate)
        onsets = librosa().onset.onset_detect(onset_envelope=strength, sr=rate)
        envelope = fine.rms()
        modes = np.abs(np.fft.rfft(envelope))[_LOWEST_MODE:]
        period = (_LOWEST_MODE + modes.argmax()) * rate / fine.hop / len(envelope) if len(modes) else 0.0
        return len(onsets), librosa().feature.tempo(onset_envelope=strength, sr=rate)[0], period
