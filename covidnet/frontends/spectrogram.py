"""The log power spectrum on a linear frequency axis."""

import numpy as np
from torch import Tensor

from covidnet.frontends.base import Frontend, to_samples
from covidnet.frontends.mel import FLOOR
from covidnet.frontends.spectra import BandPower, next_power_of_two


class Spectrogram(Frontend):
    """Every bin of a Hann window's FFT; by default 32 ms long.

    >>> import torch
    >>> Spectrogram(16000)(torch.zeros(1, 16000))[0].shape
    torch.Size([1, 101, 257])
    """

    def __init__(
        self, sample_rate: int = 44100, *, window: int | None = None, hop: int | None = None, deltas: int = 0
    ) -> None:
        window = to_samples(0.032, sample_rate) if window is None else window
        n_fft = next_power_of_two(window)
        super().__init__(sample_rate, 1 + n_fft // 2, deltas, hop)
        self.bins = BandPower(np.hanning(window + 1)[:-1], np.eye(1 + n_fft // 2), n_fft, self.hop)
        self.first_sample = (n_fft - window) // 2 - n_fft // 2

    def analyse(self, waveforms: Tensor) -> Tensor:
        return self.bins(waveforms, self.first_sample, self.count_frames(waveforms.shape[1])).add_(FLOOR).log()
