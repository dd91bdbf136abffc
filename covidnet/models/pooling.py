"""Pools a network's states at each frame into one vector for the recording."""

from typing import Literal, get_args

import torch
from torch import Tensor, nn

Pooling = Literal["mean", "mean_max", "statistics", "attention"]


def frame_mask(lengths: Tensor | None, frames: int, device: torch.device) -> Tensor | None:
    """Returns a mask [batch, frames] that is true where a frame is not padding, or None if there is no padding."""
    return None if lengths is None else torch.arange(frames, device=device) < lengths.to(device)[:, None]


class TimePooling(nn.Module):
    """Pools [batch, frames, width] to [batch, dim], and ignores padding."""

    def __init__(self, kind: Pooling, width: int) -> None:
        super().__init__()
        if kind not in get_args(Pooling):
            raise ValueError(f"pooling is one of {', '.join(get_args(Pooling))}, found {kind!r}.")
        self.kind = kind
        self.dim = 2 * width if kind in ("mean_max", "statistics") else width
        if kind == "attention":
            self.attention = nn.Sequential(nn.Linear(width, 32), nn.Tanh(), nn.Linear(32, 1, bias=False))

    def forward(self, states: Tensor, lengths: Tensor | None = None) -> Tensor:
        mask = frame_mask(lengths, states.shape[1], states.device)
        if self.kind == "attention":
            return (_padding_to_minus_inf(self.attention(states), mask).softmax(1) * states).sum(1)
        mean = _masked_mean(states, mask)
        if self.kind == "mean_max":
            return torch.cat((mean, _padding_to_minus_inf(states, mask).amax(1)), 1)
        if self.kind == "statistics":
            variance = _masked_mean((states - mean[:, None]).square(), mask)
            return torch.cat((mean, (variance + 1e-5).sqrt()), 1)
        return mean


def _masked_mean(states: Tensor, mask: Tensor | None) -> Tensor:
    return states.mean(1) if mask is None else (states * mask[..., None]).sum(1) / mask.sum(1, keepdim=True)


def _padding_to_minus_inf(states: Tensor, mask: Tensor | None) -> Tensor:
    return states if mask is None else states.masked_fill(~mask[..., None], -torch.inf)
