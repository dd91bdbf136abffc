"""A small network that finds a recording's period in its autocorrelation."""

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.models.temporal_cnn import time_block

LAGS = np.geomspace(0.15, 20, 256)
"""In seconds. The front-end `rhythm` gives these."""

_DILATIONS = (4, 12, 36)  # 36 steps are an octave
_FIRST_SHARPNESS = 20


class RhythmCNN(nn.Module):
    """Convolutions along the logarithm of the lag, which choose one lag as the period. Use it with `rhythm`.

    The output is a weighted sum of that period, its rate and its logarithm, and of how the pattern looks as a whole.
    Before any training it chooses the highest peak, so it has only to learn when that is a half or a double.

    Args:
        input_dim: The number of values in a frame: 256 lags for each band.
        channels: The number of channels in every block.
        output_dim: The number of outputs: 1, or one for each of several classes, which gives [batch, output_dim].

    Returns:
        A call on features [batch, frames, input_dim] gives one value for each, [batch].

    Examples:
        >>> import torch
        >>> RhythmCNN(input_dim=2048)(torch.zeros(2, 1, 2048)).shape
        torch.Size([2])
    """

    normalise = "none"
    places: Tensor
    measures: Tensor
    later_lags: Tensor

    def __init__(self, input_dim: int, channels: int = 16, output_dim: int = 1) -> None:
        super().__init__()
        if input_dim % len(LAGS) or channels < 1:
            raise ValueError(f"It needs channels, and {len(LAGS)} lags for each band, as frontend.name=rhythm gives.")
        self.first = time_block(input_dim // len(LAGS) + 1, channels)
        self.blocks = nn.ModuleList(time_block(channels, channels, dilation) for dilation in _DILATIONS)
        self.choice = nn.Conv1d(channels, 1, 1)
        self.sharpness = nn.Parameter(torch.ones(()))
        self.standardise = nn.BatchNorm1d(3)
        self.head = nn.Linear(3 + channels, output_dim)
        nn.init.zeros_(self.head.weight)
        lags = torch.tensor(LAGS, dtype=torch.float32)
        self.register_buffer("places", torch.linspace(-1.7, 1.7, len(lags)), persistent=False)
        self.register_buffer("measures", torch.stack([1 / lags, lags.log(), lags], 1), persistent=False)
        self.register_buffer("later_lags", 4 * torch.ones(len(lags), len(lags)).triu(1), persistent=False)

    def forward(self, chunks: Tensor) -> Tensor:
        with torch.autocast(chunks.device.type, enabled=False):  # bfloat16 cannot tell 120 a minute from 121
            bands = chunks.float().mean(1).unflatten(1, (-1, len(LAGS)))
            states = self.first(torch.cat([bands, self.places.expand_as(bands[:, :1])], 1))
            for block in self.blocks:
                states = states + block(states)
            # A peak counts from the lowest point before it, or the slope that falls from lag 0 would always win.
            mean = bands.mean(1)
            peaks = mean - (mean[:, None] + self.later_lags).amin(2)
            chosen = (self.choice(states)[:, 0] + _FIRST_SHARPNESS * self.sharpness * peaks).softmax(1)
            return self.head(torch.cat([self.standardise(chosen @ self.measures), states.mean(2)], 1)).squeeze(-1)
