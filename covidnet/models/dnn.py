"""The frame-level network of Grant et al."""

from torch import Tensor, nn


class FrameDNN(nn.Module):
    """The network of Grant et al., which judges each frame alone.

    Fully connected ReLU layers give a logit for each frame. A chunk of several frames gets the mean
    of their logits, so their order does not matter.

    Args:
        input_dim: The number of values in a frame, which is the front-end's `dim`.
        width: The number of units in each hidden layer.
        layers: The number of hidden layers.
        output_dim: The number of logits: 1, or one for each of several classes, which gives [batch, output_dim].

    Returns:
        A call on chunks [batch, frames, input_dim] gives one logit for each, [batch]. Its sigmoid
        is the probability of the positive class.

    Examples:
        >>> import torch
        >>> FrameDNN(input_dim=80)(torch.zeros(4, 51, 80)).shape
        torch.Size([4])
    """

    normalise = "training"

    def __init__(self, input_dim: int, width: int = 128, layers: int = 8, output_dim: int = 1) -> None:
        super().__init__()
        if min(width, layers) < 1:
            raise ValueError("width and layers must be at least 1.")
        hidden = [nn.Linear(width if layer else input_dim, width) for layer in range(layers)]
        stages: list[nn.Module] = []
        for linear in hidden:
            # With torch's default the signal dies away over eight layers.
            nn.init.kaiming_normal_(linear.weight, nonlinearity="relu")
            nn.init.zeros_(linear.bias)
            stages += [linear, nn.ReLU()]
        self.network = nn.Sequential(*stages, nn.Linear(width, output_dim))

    def forward(self, chunks: Tensor) -> Tensor:
        return self.network(chunks).mean(1).squeeze(-1)
