"""A small convolutional network that finds events in time."""

import math

import torch
from torch import Tensor, nn

from covidnet.models.temporal_cnn import time_block
from covidnet.models.time_frequency_cnn import pattern_block

_BLOCKS = 3
_DOUBLINGS = 8  # of the time that is heard, by pooling or by dilation
_STATES_IN_AN_EVENT = 3  # at least
_FIRST_LOGIT = -2.0  # most frames lie in no event


class EventCNN(nn.Module):
    """Convolutions over time and frequency, and then along time, which give each frame its own scores.

    For each label, a frame gets a logit that it lies in such an event, and how far that event's start and end are. So
    the frames in which a sound is plain can say where the whole event lies, as for a crackle within a breath.

    Args:
        input_dim: The number of values in a frame.
        planes: How many spectra a frame holds side by side: 2 with `normalise=both`, or 3 with two orders of deltas.
        channels: Those of the first block. Each of the next two has twice as many.
        width: The channels of the blocks along time.
        dilated_blocks: The number of blocks along time. Each doubles the time that is heard at once. By default there
            are enough for about 500 frames.
        dropout: The share of values dropped in training, before each block along time.
        output_dim: The number of labels.
        event_frames: The median length of the shortest kind of event. Up to eight frames are pooled into one state,
            while such an event keeps three states.

    Returns:
        A call on features [batch, frames, input_dim] gives [batch, frames, output_dim, 3]: the logit, and the
        logarithms of the frames back to the start and on to the end.

    Examples:
        >>> import torch
        >>> EventCNN(input_dim=64, planes=2, output_dim=2)(torch.zeros(4, 301, 64)).shape
        torch.Size([4, 301, 2, 3])
    """

    def __init__(
        self,
        input_dim: int,
        planes: int = 1,
        channels: int = 12,
        width: int = 64,
        dilated_blocks: int | None = None,
        dropout: float = 0.1,
        output_dim: int = 1,
        event_frames: float = 12,
    ) -> None:
        super().__init__()
        halvings = min(max(int(math.log2(event_frames / _STATES_IN_AN_EVENT)), 0), _BLOCKS)
        if dilated_blocks is None:
            dilated_blocks = _DOUBLINGS - halvings
        if min(planes, channels, width) < 1 or not 0 <= dilated_blocks <= 10:
            raise ValueError("planes, channels and width must be at least 1, and dilated_blocks from 0 to 10.")
        if input_dim % planes:
            raise ValueError(f"A frame's {input_dim} values cannot be cut into {planes} planes.")
        self.planes = planes
        self.labels = output_dim
        sizes = [planes, *(channels * 2**index for index in range(_BLOCKS))]
        self.patterns = nn.Sequential(
            *(pattern_block(sizes[index], sizes[index + 1], 2 if index < halvings else 1) for index in range(_BLOCKS))
        )
        bands = math.ceil(input_dim // planes / 2**_BLOCKS)
        self.across_bands = nn.Sequential(nn.Dropout(dropout), nn.Conv1d(sizes[-1] * bands, width, 1, bias=False))
        self.across_bands.extend((nn.BatchNorm1d(width), nn.ReLU()))
        self.dilated = nn.ModuleList(
            nn.Sequential(nn.Dropout(dropout), time_block(width, width, 2**index)) for index in range(dilated_blocks)
        )
        self.head = nn.Linear(width, 2**halvings * output_dim * 3)  # a state gives the scores of each of its frames
        half_length = math.log(event_frames / 2)
        with torch.no_grad():
            self.head.bias.view(-1, 3).copy_(torch.tensor([_FIRST_LOGIT, half_length, half_length]))

    def forward(self, chunks: Tensor) -> Tensor:
        pictures = chunks.unflatten(2, (self.planes, -1)).permute(0, 2, 3, 1)  # [batch, planes, bands, frames]
        states = self.across_bands(self.patterns(pictures.clone(memory_format=torch.channels_last)).flatten(1, 2))
        for block in self.dilated:
            states = states + block(states)
        scores = self.head(states.transpose(1, 2)).reshape(chunks.shape[0], -1, self.labels, 3)
        return scores.index_select(1, torch.arange(chunks.shape[1], device=chunks.device))
