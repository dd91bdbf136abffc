"""Helpers for working a block at a time: the size of a block, its memory, and joining the results."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

# A CPU is fastest on pieces that fit its cache, a GPU on pieces as large as its memory allows.
_CPU_ELEMENTS = 2**19
_GPU_ELEMENTS = 2**25
_DEVICES_WITH_CHEAP_CALLS = ("cpu",)
# glibc never reuses the memory of an allocation this large.
_ALWAYS_FRESH_BYTES = 2**25


def block_elements(like: Tensor) -> int:
    """Returns how many elements to process at a time on the device of `like`."""
    return _CPU_ELEMENTS if like.device.type == "cpu" else _GPU_ELEMENTS


def has_costly_calls(like: Tensor) -> bool:
    """Tells whether starting an operation takes longer than doing it for one clip, as on a GPU.

    There, each step is done for the whole batch at once, even if that moves more memory.
    """
    return like.device.type not in _DEVICES_WITH_CHEAP_CALLS


def indices_on(values: Sequence[int] | np.ndarray, device: torch.device) -> Tensor:
    """Sends whole numbers to a device. `torch.tensor` would first wait for all of a GPU's work."""
    return torch.from_numpy(np.asarray(values, np.int64)).to(device, non_blocking=device.type == "cuda")


@functools.cache
def keep_freed_blocks() -> None:
    """Lets each block reuse the memory of the last, since fresh pages cost as much as the arithmetic.

    glibc keeps free memory up to twice the largest allocation yet freed, of those that it may reuse. This one
    is never touched, so it costs nothing, and it leaves alone any limits that the program has set.
    """
    torch.empty(_ALWAYS_FRESH_BYTES - 2**20, dtype=torch.uint8, device="cpu")


def join_in_time(blocks: Iterator[Tensor], frames: int) -> Tensor:
    """Concatenates blocks [clips, some frames, values] in time, without holding them all as `cat` would."""
    first = next(blocks)
    if first.shape[1] == frames:
        return first
    if first.requires_grad:
        return torch.cat([first, *blocks], 1)
    clips, _, values = first.shape
    # Laid out in memory as the blocks are, so that copying does not transpose.
    if first.stride(1) < first.stride(2):
        joined = new_result(first, clips, values, frames).transpose(1, 2)
    else:
        joined = new_result(first, clips, frames, values)
    filled = 0
    for block in itertools.chain([first], blocks):
        joined[:, filled : filled + block.shape[1]] = block
        filled += block.shape[1]
    return joined


def new_result(like: Tensor, *shape: int) -> Tensor:
    """Allocates as `like.new_empty` does, but faster for a large result."""
    size = math.prod(shape) * like.element_size()
    if like.device.type != "cpu" or size < _ALWAYS_FRESH_BYTES:
        return like.new_empty(shape)
    # NumPy asks Linux for huge pages and torch does not. They are several times faster to fill.
    return torch.from_numpy(np.empty(size, np.uint8)).view(like.dtype).view(shape)
