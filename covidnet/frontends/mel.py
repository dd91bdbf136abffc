"""Log-Mel spectra and MFCCs, on the HTK Mel scale."""

import numpy as np
from torch import Tensor

from covidnet.frontends.base import in_samples, to_samples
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

    def from_bands(self, bands: Tensor) -> Tensor:
        return bands.add_(FLOOR).log_()


class LogMel(_MelAnalysis):
    """The log-Mel spectrogram: the natural log of the power in bands spaced as the ear hears pitch.

    The bands follow the HTK Mel scale. The defaults give the features of the DiCOVA-2 baseline.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        n_mels: The number of Mel bands.
        window: The length of the Hann window, in samples or as a time such as `32ms`. None means
            1024 at 44.1 kHz, and as long in time (23 ms) at other rates.
        hop: Samples from one frame to the next, or a time. None means 10 ms.
        f_min: The bottom of the frequency range, in Hz.
        f_max: The top of the frequency range, in Hz. None means half the sample rate.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, n_mels * (deltas + 1)] and each clip's frame count
        [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> features, frames = LogMel()(torch.zeros(1, 44100))
        >>> features.shape
        torch.Size([1, 101, 192])
    """

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        n_mels: int = 64,
        window: int | str | None = None,
        hop: int | str | None = None,
        f_min: float = 0.0,
        f_max: float | None = None,
        deltas: int = 2,
    ) -> None:
        super().__init__(sample_rate, n_mels, deltas, None if hop is None else in_samples(hop, sample_rate))
        window = to_samples(1024 / 44100, sample_rate) if window is None else in_samples(window, sample_rate)
        self._make_mel_bands(n_mels, window, f_min, f_max)


class MFCC(_MelAnalysis):
    """Mel-frequency cepstral coefficients: a few numbers for the shape of the log-Mel spectrum.

    They are the first coefficients of the cosine transform of each frame's log-Mel bands.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        n_coefficients: The number of coefficients to keep, from the 0th on; at most `n_mels`.
        n_mels: The number of Mel bands.
        window: The length of the Hann window, in samples or as a time such as `32ms`. None means 25 ms.
        hop: Samples from one frame to the next, or a time. None means 10 ms.
        f_min: The bottom of the frequency range, in Hz.
        f_max: The top of the frequency range, in Hz. None means half the sample rate.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, n_coefficients * (deltas + 1)] and each clip's frame
        count [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> features, frames = MFCC()(torch.zeros(1, 44100))
        >>> features.shape
        torch.Size([1, 101, 60])
    """

    dct: Tensor

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        n_coefficients: int = 20,
        n_mels: int = 40,
        window: int | str | None = None,
        hop: int | str | None = None,
        f_min: float = 0.0,
        f_max: float | None = None,
        deltas: int = 2,
    ) -> None:
        super().__init__(sample_rate, n_coefficients, deltas, None if hop is None else in_samples(hop, sample_rate))
        window = to_samples(0.025, sample_rate) if window is None else in_samples(window, sample_rate)
        self._make_mel_bands(n_mels, window, f_min, f_max)
        self.register_buffer("dct", dct_matrix(n_mels, n_coefficients), persistent=False)

    def from_bands(self, bands: Tensor) -> Tensor:
        return super().from_bands(bands) @ self.dct
