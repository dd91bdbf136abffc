"""Log-Mel spectra and MFCCs, on the HTK Mel scale."""

import numpy as np
from torch import Tensor

from covidnet.frontends.base import to_samples
from covidnet.frontends.spectra import (
    BandPower,
    centred_hann,
    dct_matrix,
    frequency_range,
    mel_spaced,
    next_power_of_two,
    triangles,
)

FLOOR = 1e-6
"""Added before the log, as in torchaudio's MFCC. About the power of 16-bit rounding in one wide band."""


class _MelAnalysis(BandPower):
    def _make_mel_bands(self, n_mels: int, window: int, f_min: float, f_max: float | None) -> None:
        edges = mel_spaced(*frequency_range(f_min, f_max, self.sample_rate), n_mels + 2)
        filters = triangles(np.fft.rfftfreq(next_power_of_two(window), 1 / self.sample_rate), edges)
        taper, first_sample = centred_hann(window)
        self._make_bands(taper, filters, first_sample)

    def refine(self, analysed: Tensor, frames: list[int]) -> Tensor:
        return analysed.add_(FLOOR).log_()


class LogMel(_MelAnalysis):
    """The DiCOVA-2 baseline's features: the natural log of 64 Mel bands, with deltas.

    `window` is in samples; by default 1024 at 44.1 kHz, and as long in time at other rates.

    >>> import torch
    >>> LogMel()(torch.zeros(1, 44100))[0].shape
    torch.Size([1, 101, 192])
    """

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        n_mels: int = 64,
        window: int | None = None,
        hop: int | None = None,
        f_min: float = 0.0,
        f_max: float | None = None,
        deltas: int = 2,
    ) -> None:
        super().__init__(sample_rate, n_mels, deltas, hop)
        window = to_samples(1024 / 44100, sample_rate) if window is None else window
        self._make_mel_bands(n_mels, window, f_min, f_max)


class MFCC(_MelAnalysis):
    """20 cepstral coefficients of 40 log-Mel bands over 25 ms, with deltas.

    >>> import torch
    >>> MFCC()(torch.zeros(1, 44100))[0].shape
    torch.Size([1, 101, 60])
    """

    dct: Tensor

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        n_coefficients: int = 20,
        n_mels: int = 40,
        window: int | None = None,
        hop: int | None = None,
        f_min: float = 0.0,
        f_max: float | None = None,
        deltas: int = 2,
    ) -> None:
        super().__init__(sample_rate, n_coefficients, deltas, hop)
        window = to_samples(0.025, sample_rate) if window is None else window
        self._make_mel_bands(n_mels, window, f_min, f_max)
        self.register_buffer("dct", dct_matrix(n_mels, n_coefficients), persistent=False)

    def refine(self, analysed: Tensor, frames: list[int]) -> Tensor:
        return super().refine(analysed, frames) @ self.dct
