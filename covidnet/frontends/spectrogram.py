"""The log power spectrum on a linear frequency axis."""

import numpy as np
from torch import Tensor

from covidnet.frontends.base import to_samples
from covidnet.frontends.mel import FLOOR
from covidnet.frontends.spectra import BandPower, centred_hann, next_power_of_two, power


class Spectrogram(BandPower):
    """The natural log of the power in every bin of a short FFT, equally spaced in Hz.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        window: The length of the Hann window, in samples. None means 32 ms. The FFT's length,
            `n_fft`, is this rounded up to a power of two.
        hop: Samples from one frame to the next. None means 10 ms.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, (1 + n_fft // 2) * (deltas + 1)] and each clip's frame
        count [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> features, frames = Spectrogram(16000)(torch.zeros(1, 16000))
        >>> features.shape
        torch.Size([1, 101, 257])
    """

    def __init__(
        self, sample_rate: int = 44100, *, window: int | None = None, hop: int | None = None, deltas: int = 0
    ) -> None:
        window = to_samples(0.032, sample_rate) if window is None else window
        n_fft = next_power_of_two(window)
        super().__init__(sample_rate, 1 + n_fft // 2, deltas, hop)
        taper, first_sample = centred_hann(window)
        self._make_bands(taper, np.eye(1 + n_fft // 2), first_sample)

    def _in_one_product(self, spectra: Tensor) -> Tensor:
        return power(spectra)  # each band is one bin

    def from_bands(self, bands: Tensor) -> Tensor:
        return bands.add_(FLOOR).log_()
