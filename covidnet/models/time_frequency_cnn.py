"""A small convolutional network over time and frequency."""

import math

import torch
from torch import Tensor, nn

from covidnet.models.pooling import Pooling, TimePooling
from covidnet.models.temporal_cnn import time_block

_BLOCKS = 3


class TimeFrequencyCNN(nn.Module):
    """Convolutions over time and frequency, then along time, pooled over the whole recording.

    Three blocks find small patterns, such as a click or a ridge, wherever in the spectrum they lie. Each keeps the
    strongest of four neighbours, so a brief one survives. Two more blocks weigh them by their bands, and hear 70 frames
    at once. It is not told of padding, so use it with `training.loop_short`.

    Args:
        input_dim: The number of values in a frame.
        planes: How many spectra a frame holds side by side: 2 with `normalise=both`, or 3 with two orders of deltas.
        channels: Those of the first block. Each of the next two has twice as many.
        width: The channels of the blocks along time.
        pooling: Over time: `mean`, `mean_max`, `statistics` or `attention`, as for `TemporalCNN`.
        dropout: The share of values dropped in training, after pooling.
        output_dim: The number of logits: 1, or one for each of several classes, which gives [batch, output_dim].

    Returns:
        A call on features [batch, frames, input_dim] gives one logit for each, [batch].

    Examples:
        >>> import torch
        >>> TimeFrequencyCNN(input_dim=64, planes=2)(torch.zeros(2, 600, 64)).shape
        torch.Size([2])
    """

    def __init__(
        self,
        input_dim: int,
        planes: int = 1,
        channels: int = 16,
        width: int = 96,
        pooling: Pooling = "mean",
        dropout: float = 0.3,
        output_dim: int = 1,
    ) -> None:
        super().__init__()
        if min(planes, channels, width) < 1:
            raise ValueError("planes, channels and width must be at least 1.")
        if input_dim % planes:
            raise ValueError(f"A frame's {input_dim} values cannot be cut into {planes} planes.")
        self.planes = planes
        sizes = [planes, *(channels * 2**index for index in range(_BLOCKS))]
        self.patterns = nn.Sequential(*map(pattern_block, sizes, sizes[1:]))
        bands = math.ceil(input_dim // planes / 2**_BLOCKS)
        self.across_bands = nn.Sequential(nn.Dropout(0.2), time_block(sizes[-1] * bands, width, 1))
        self.context = time_block(width, width, 2)
        self.pooling = TimePooling(pooling, width)
        self.head = nn.Sequential(nn.Dropout(dropout), nn.Linear(self.pooling.dim, output_dim))

    def forward(self, chunks: Tensor) -> Tensor:
        pictures = chunks.unflatten(2, (self.planes, -1)).permute(0, 2, 3, 1)  # [batch, planes, bands, frames]
        # `clone`, since a single plane counts as contiguous in any layout. In this one, a CPU pools far faster.
        states = self.across_bands(self.patterns(pictures.clone(memory_format=torch.channels_last)).flatten(1, 2))
        states = states + self.context(states)
        return self.head(self.pooling(states.transpose(1, 2))).squeeze(-1)


def pattern_block(inputs: int, outputs: int, frames_pooled: int = 2) -> nn.Module:
    """Builds a block that pools right after its convolution, so that the rest has a quarter of the work."""
    convolution = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
    pooling = nn.MaxPool2d((2, frames_pooled), ceil_mode=True)
    return nn.Sequential(convolution, pooling, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))
