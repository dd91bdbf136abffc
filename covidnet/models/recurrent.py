"""The recurrent classifier of the DiCOVA-2 baseline."""

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

from covidnet.models.pooling import Pooling, TimePooling

_ONEDNN_HAS_BFLOAT16 = torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()


def recurrence_needs_float32(device: torch.device) -> bool:
    """Tells whether bfloat16 autocast is on, and an LSTM or GRU on this device cannot follow it.

    On CUDA, autocast runs cuDNN's recurrent layers in float16, whatever type it is set to. With bfloat16 nothing
    scales the loss, so small gradients would vanish. On a CPU, it hands an LSTM to oneDNN even where that has no
    bfloat16, which is an error.
    """
    device_type = device.type
    if device_type not in ("cuda", "cpu") or not torch.is_autocast_enabled(device_type):
        return False
    return torch.get_autocast_dtype(device_type) == torch.bfloat16 and (
        device_type == "cuda" or not _ONEDNN_HAS_BFLOAT16
    )


class BiLSTM(nn.Module):
    """The classifier of the DiCOVA-2 baseline, which reads a chunk of frames forwards and backwards.

    Bidirectional LSTM layers are followed by pooling over time, one tanh layer and one logit.
    Under bfloat16 autocast on CUDA, or on a CPU that lacks it, the recurrent layers run in float32.

    Args:
        input_dim: The number of values in a frame, which is the front-end's `dim`.
        units: The number of units in each direction of a recurrent layer.
        layers: The number of recurrent layers.
        hidden: The number of units in the hidden layer before the logit.
        dropout: The share of values dropped in training, between recurrent layers and after the
            hidden layer.
        pooling: Over time: `mean`, `mean_max`, `statistics` or `attention`, as in `TemporalCNN`.
        output_dim: The number of logits: 1, or one for each of several classes, which gives [batch, output_dim].

    Returns:
        A call on chunks [batch, frames, input_dim] gives one logit for each, [batch]. Its sigmoid
        is the probability of the positive class. If some are padded, give their `lengths`.

    Examples:
        >>> import torch
        >>> BiLSTM(input_dim=192)(torch.zeros(4, 51, 192)).shape
        torch.Size([4])
    """

    normalise = "file"
    _cell: type[nn.LSTM] | type[nn.GRU] = nn.LSTM

    def __init__(
        self,
        input_dim: int,
        units: int = 128,
        layers: int = 2,
        hidden: int = 64,
        dropout: float = 0.1,
        pooling: Pooling = "mean",
        output_dim: int = 1,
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
        self.pooling = TimePooling(pooling, 2 * units)
        self.head = nn.Sequential(
            nn.Linear(self.pooling.dim, hidden), nn.Tanh(), self.dropout, nn.Linear(hidden, output_dim)
        )

    def forward(self, chunks: Tensor, lengths: Tensor | None = None) -> Tensor:
        if recurrence_needs_float32(chunks.device):
            with torch.autocast(chunks.device.type, enabled=False):
                states = self._run_recurrent_layers(chunks.float(), lengths)
        else:
            states = self._run_recurrent_layers(chunks, lengths)
        return self.head(self.pooling(states, lengths)).squeeze(-1)

    def _run_recurrent_layers(self, states: Tensor, lengths: Tensor | None) -> Tensor:
        for index, layer in enumerate(self.recurrent):
            inputs = self.dropout(states) if index else states
            if lengths is None:
                states, _ = layer(inputs)
            else:  # packed, so that the backward direction starts at each recording's own end
                packed, _ = layer(pack_padded_sequence(inputs, lengths.cpu(), batch_first=True, enforce_sorted=False))
                states, _ = pad_packed_sequence(packed, batch_first=True)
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
        pooling: Over time: `mean`, `mean_max`, `statistics` or `attention`, as in `TemporalCNN`.
        output_dim: The number of logits: 1, or one for each of several classes, which gives [batch, output_dim].

    Returns:
        A call on chunks [batch, frames, input_dim] gives one logit for each, [batch]. Its sigmoid
        is the probability of the positive class. If some are padded, give their `lengths`.

    Examples:
        >>> import torch
        >>> BiGRU(input_dim=192)(torch.zeros(4, 51, 192)).shape
        torch.Size([4])
    """

    _cell = nn.GRU
