"""Each value's slope over time, by regression over two frames to either side."""

from collections.abc import Iterator

import torch
from torch import Tensor

from covidnet.frontends.blocks import block_elements, indices_on, join_in_time

_MIN_FRAMES_AT_A_TIME = 1024


def append_deltas(static: Tensor, frames: list[int], orders: int) -> Tensor:
    """Appends `orders` orders of deltas. At its ends, a clip repeats its first and last frame, not the padding."""
    return join_in_time(_delta_blocks(static, frames, orders), static.shape[1]) if orders else static


def _delta_blocks(static: Tensor, frames: list[int], orders: int) -> Iterator[Tensor]:
    batch, total, dim = static.shape
    step = max(_MIN_FRAMES_AT_A_TIME, block_elements(static) // (batch * dim))
    reach = 2 * orders
    for first in range(0, total, step):
        start = max(first - reach, 0)
        block = static[:, start : first + step + reach]
        counts = [min(max(count - start, 1), block.shape[1]) for count in frames]
        yield _with_deltas(block, counts, orders)[:, first - start : first - start + step]


def _with_deltas(static: Tensor, frames: list[int], orders: int) -> Tensor:
    batch, total, dim = static.shape
    last = indices_on(frames, static.device)[:, None] - 1
    steps = torch.arange(-2, total + 2, device=static.device).clamp(min=0).minimum(last)
    rows = (steps + total * torch.arange(batch, device=static.device)[:, None]).flatten()
    layers = [static]
    for _ in range(orders):
        padded = layers[-1].reshape(-1, dim).index_select(0, rows).view(batch, total + 4, dim)
        layers.append((padded[:, 3:-1] - padded[:, 1:-3]).add_(padded[:, 4:] - padded[:, :-4], alpha=2).div_(10))
    return torch.cat(layers, 2)
