"""The recurrent classifier of the DiCOVA-2 baseline."""

from torch import Tensor, nn


class BiLSTM(nn.Module):
    """Bidirectional layers, the mean over time, one tanh layer, one logit.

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
        for index, layer in enumerate(self.recurrent):
            chunks, _ = layer(self.dropout(chunks) if index else chunks)
        return self.head(chunks.mean(1)).squeeze(-1)


class BiGRU(BiLSTM):
    """The same network with GRU cells."""

    _cell = nn.GRU
