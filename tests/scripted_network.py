"""A network whose training can be worked out by hand."""

import torch
from torch import nn


class Scripted(nn.Module):
    """Its one weight starts at 0 and has a gradient of -1, so each step of Adam adds the learning rate to it.

    It tells the classes apart without fault while the weight is within `right`, and else turns them round. The
    logits of a positive and a negative recording lie evenly about a tenth of the weight, which gives it away.
    """

    normalise = "none"

    def __init__(self, input_dim: int, right: tuple[float, float] = (0, 100)):
        super().__init__()
        self.weight, self.right = nn.Parameter(torch.zeros(())), right

    def forward(self, chunks):
        if self.training:
            return _Climb.apply(self.weight).expand(len(chunks))
        bands = chunks.amax(1)
        is_high = bands.argmax(1) > bands.shape[1] // 2
        is_right = self.right[0] <= self.weight <= self.right[1]
        return self.weight / 10 + torch.where(is_high == is_right, 2.0, -2.0)


class _Climb(torch.autograd.Function):
    @staticmethod
    def forward(_, weight):
        return torch.zeros_like(weight)

    @staticmethod
    def backward(_, gradient):
        return -torch.ones_like(gradient)
