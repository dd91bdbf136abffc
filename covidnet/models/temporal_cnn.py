"""A small convolutional network that classifies a whole recording."""

from torch import Tensor, nn
from torch.nn import functional

from covidnet.models.pooling import Pooling, TimePooling, frame_mask


class TemporalCNN(nn.Module):
    """Convolutions along time, pooled over the whole recording into one logit.

    Four plain blocks bring the frames down to a quarter of their rate. Residual blocks with growing
    gaps then widen what each state hears, to 68 frames by default. As pooling comes before the
    logit, a sign need only be in a part of the recording. Use it with `training.whole_recordings`.

    Args:
        input_dim: The number of values in a frame, which is the front-end's `dim`.
        channels: The number of channels in every block.
        dilated_blocks: The number of residual blocks. Each about doubles the time that is heard at once.
        pooling: Over time: `mean`; `mean_max`, the mean beside the maximum; `statistics`, the mean
            beside the standard deviation; or `attention`, a mean with learned weights.
        dropout: The share of values dropped in training, after pooling.
        output_dim: The number of logits: 1, or one for each of several classes, which gives [batch, output_dim].

    Returns:
        A call on features [batch, frames, input_dim] gives one logit for each, [batch]. If some are
        padded, give each one's number of frames as `lengths`.

    Examples:
        >>> import torch
        >>> TemporalCNN(input_dim=32)(torch.zeros(2, 600, 32), lengths=torch.tensor([600, 250])).shape
        torch.Size([2])
    """

    normalise = "file"

    def __init__(
        self,
        input_dim: int,
        channels: int = 64,
        dilated_blocks: int = 2,
        pooling: Pooling = "mean_max",
        dropout: float = 0.3,
        output_dim: int = 1,
    ) -> None:
        super().__init__()
        if channels < 1 or not 0 <= dilated_blocks <= 10:
            raise ValueError("channels must be at least 1, and dilated_blocks from 0 to 10.")
        self.plain = nn.ModuleList(time_block(channels if index else input_dim, channels) for index in range(4))
        self.dilated = nn.ModuleList(
            time_block(channels, channels, 2 ** (index + 1)) for index in range(dilated_blocks)
        )
        self.pooling = TimePooling(pooling, channels)
        self.head = nn.Sequential(nn.Dropout(dropout), nn.Linear(self.pooling.dim, output_dim))

    def forward(self, chunks: Tensor, lengths: Tensor | None = None) -> Tensor:
        states = _zero_padding(chunks.transpose(1, 2), lengths)
        for index, block in enumerate(self.plain):
            states = _zero_padding(block(states), lengths)
            if index in (1, 2):  # no state is negative here, so the zeros of padding never win
                # Not max_pool1d, which torch exports for one length only.
                states = functional.max_pool2d(states, (1, 2), ceil_mode=True)
                lengths = None if lengths is None else (lengths + 1) // 2
        for block in self.dilated:
            states = states + _zero_padding(block(states), lengths)
        return self.head(self.pooling(states.transpose(1, 2), lengths)).squeeze(-1)


def time_block(inputs: int, outputs: int, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv1d(inputs, outputs, 3, padding=dilation, dilation=dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(outputs), nn.ReLU())


def _zero_padding(states: Tensor, lengths: Tensor | None) -> Tensor:
    """Sets the states past each end to zero, which is what a convolution finds past an unpadded recording."""
    mask = frame_mask(lengths, states.shape[2], states.device)
    return states if mask is None else states * mask[:, None]
