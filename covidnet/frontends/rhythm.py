"""How a recording's loudness repeats, from heart beats to slow breaths."""

import numpy as np
import torch
from torch import Tensor

from covidnet.frontends.base import Frontend, constant, zero_past
from covidnet.frontends.mel import LogMel
from covidnet.frontends.spectra import power
from covidnet.models.rhythm_cnn import LAGS

COMPRESSION = 0.15
"""The power to which a band's power is raised, so that one loud knock does not outweigh the beats."""
LEAST_ENERGY = 1e-9


class Rhythm(Frontend):
    """The autocorrelation of a few bands' envelopes, at 256 lags from 0.15 to 20 s on a logarithmic axis.

    That holds rates from 6 to 200 a minute, each with half and twice its period. On such an axis, another rate only
    shifts the pattern. A whole recording gives one frame. Keep its pauses, with `audio.activity_threshold=0`.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        n_bands: The number of Mel bands.

    Returns:
        A call gives features [batch, 1, n_bands * 256], one band after another, and a frame count of 1 for each clip.

    Examples:
        >>> import torch
        >>> features, frames = Rhythm(4000)(torch.zeros(1, 20000))
        >>> features.shape
        torch.Size([1, 1, 2048])
    """

    to_lags: Tensor

    def __init__(self, sample_rate: int = 44100, *, n_bands: int = 8) -> None:
        super().__init__(sample_rate, n_bands * len(LAGS))
        self.bands = LogMel(sample_rate, n_mels=n_bands, window="40ms", f_min=20, deltas=0)
        # Each lag is a mean over the frames as far as its neighbours, and at least over the nearest two.
        centres = LAGS * sample_rate / self.hop
        reach = np.gradient(centres).clip(min=1)
        weights = (1 - np.abs(np.arange(int(centres[-1] + reach[-1]) + 1)[:, None] - centres) / reach).clip(min=0)
        self.register_buffer("to_lags", constant(weights / weights.sum(0)), persistent=False)

    def count_frames(self, samples: int) -> int:
        return 1

    def _analyse_batch(self, waveforms: Tensor, samples: list[int], frames: list[int]) -> Tensor:
        logs, _ = self.bands(waveforms, samples)
        counts = [self.bands.count_frames(length) for length in samples]
        envelopes = zero_past((COMPRESSION * logs).exp(), counts)
        means = envelopes.sum(1, keepdim=True) / torch.tensor(counts, device=logs.device)[:, None, None]
        centred = zero_past(envelopes - means, counts).transpose(1, 2)
        size = centred.shape[2] + len(self.to_lags)
        products = torch.fft.irfft(power(torch.fft.rfft(centred, size)), size)[..., : len(self.to_lags)]
        products = zero_past(products.transpose(1, 2), counts).transpose(1, 2)  # longer lags hold only rounding errors
        return (products / (products[..., :1] + LEAST_ENERGY) @ self.to_lags).flatten(1)[:, None]
