"""The recurrent classifier of the DiCOVA-2 baseline."""

import torch
from torch import Tensor, nn


def autocast_would_use_float16(device: torch.device) -> bool:
    """Whether an LSTM or GRU on this device would run in float16 although bfloat16 was asked for.

    Autocast runs cuDNN's recurrent layers in float16, whatever type it is set to. With bfloat16 nothing
    scales the loss, so small gradients would vanish. With float16 the loss is scaled, and this is False.
    """
    if device.type != "cuda" or not torch.is_autocast_enabled("cuda"):
        return False
    return torch.get_autocast_dtype("cuda") == torch.bfloat16


class BiLSTM(nn.Module):
    """The classifier of the DiCOVA-2 baseline, which reads a chunk of frames forwards and backwards.

    Bidirectional LSTM layers are followed by the mean over time, one tanh layer and one logit.
    Under bfloat16 autocast on CUDA, the recurrent layers run in float32.

    Args:
        input_dim: The number of values in a frame, which is the front-end's `dim`.
        units: The number of units in each direction of a recurrent layer.
        layers: The number of recurrent layers.
        hidden: The number of units in the hidden layer before the logit.
        dropout: The share of values dropped in training, between recurrent layers and after the
            hidden layer.

    Returns:
        A call on chunks [batch, frames, input_dim] gives one logit for each, [batch]. Its sigmoid
        is the probability of the positive class.

    Example:
        >>> import torch
        >>> BiLSTM(input_dim=192)(torch.zeros(4, 51, 192)).shape
        torch.Size([4])
    """

    normalise = "file"
    _cell: type[nn.LSTM] | type[nn.GRU] = nn.LSTM

    def __init__(
        self, input_dim: int, units: int = 128, layers: int = 2, hidden: int = 64, dropout: float = 0.1
    ) -> None:
        super().__init__()
        if min(units, layers, hidden) < 1:
            raise ValueError("units, layers and hidden must be at least 1.")
        # One module a layer: cuDNN's own dropout keeps a random state that a checkpoint cannot restore.
        self.recurrent = nn.ModuleList(
            self._cell(2 * units if layer else input_dim, units, batch_first=True, bidirectional=True)
            for layer in range(layers)
        )
        self.dropout = nn.Dropout(dropout)
        self.head = nn.Sequential(nn.Linear(2 * units, hidden), nn.Tanh(), self.dropout, nn.Linear(hidden, 1))

    def forward(self, chunks: Tensor) -> Tensor:
        if autocast_would_use_float16(chunks.device):
            with torch.autocast("cuda", enabled=False):
                states = self._run_recurrent_layers(chunks.float())
        else:
            states = self._run_recurrent_layers(chunks)
        return self.head(states.mean(1)).squeeze(-1)

    def _run_recurrent_layers(self, states: Tensor) -> Tensor:
        for index, layer in enumerate(self.recurrent):
            states, _ = layer(self.dropout(states) if index else states)
        return states


class BiGRU(BiLSTM):
    """The same network as `BiLSTM` with GRU cells, which have fewer weights.

    Args:
        input_dim: The number of values in a frame, which is the front-end's `dim`.
        units: The number of units in each direction of a recurrent layer.
        layers: The number of recurrent layers.
        hidden: The number of units in the hidden layer before the logit.
        dropout: The share of values dropped in training, between recurrent layers and after the
            hidden layer.

    Returns:
        A call on chunks [batch, frames, input_dim] gives one logit for each, [batch]. Its sigmoid
        is the probability of the positive class.

    Example:
        >>> import torch
        >>> BiGRU(input_dim=192)(torch.zeros(4, 51, 192)).shape
        torch.Size([4])
    """

    _cell = nn.GRU
