"""Cuts all clips of a batch into overlapping segments, so that nothing is spent on padding."""

import bisect
import itertools
import math
from collections.abc import Iterator

import torch
from torch import Tensor


class Segments:
    """Segment n of a clip is the `size` samples from `n * stride - lead`, with silence outside the clip.

    `counts` says how many each clip has. The clips are laid end to end, so that one strided view holds the
    segments of several. The few that lie between two clips are computed with the rest, and `by_clip` drops them.
    """

    def __init__(
        self, waveforms: Tensor, samples: list[int], counts: list[int], *, size: int, stride: int, lead: int
    ) -> None:
        self.counts, self.size, self.stride, self.lead = counts, size, stride, lead
        between = math.ceil(size / stride) - 1
        self.firsts = [0, *itertools.accumulate(count + between for count in counts[:-1])]
        self.total = self.firsts[-1] + counts[-1]
        self.clips = [
            waveform[: min(length, (count - 1) * stride + size - lead)]
            for waveform, length, count in zip(waveforms, samples, counts, strict=True)
        ]

    def blocks(self, about: int, multiple: int = 1) -> Iterator[Tensor]:
        """All segments in order, as equal blocks [segments, size] of up to `about`, rounded up to `multiple`."""
        blocks = math.ceil(self.total / max(about, 1))
        step = multiple * math.ceil(self.total / blocks / multiple)
        for first in range(0, self.total, step):
            yield self._sound(first, step).unfold(0, self.size, self.stride)

    def by_clip(self, results: Tensor) -> list[Tensor]:
        """From a result for each segment of all blocks, [segments, ...], to each clip's own."""
        return [results[first : first + count] for first, count in zip(self.firsts, self.counts, strict=True)]

    def _sound(self, first: int, count: int) -> Tensor:
        """The samples under `count` segments, from the `first` on."""
        length = (count - 1) * self.stride + self.size
        silence = self.clips[0].new_zeros
        pieces, filled = [], 0
        for row in range(bisect.bisect(self.firsts, first) - 1, len(self.clips)):
            begins = (self.firsts[row] - first) * self.stride + self.lead
            if begins >= length:
                break
            start, stop = max(begins, 0), min(begins + self.clips[row].shape[0], length)
            if start < stop:
                pieces += [silence(start - filled), self.clips[row][start - begins : stop - begins]]
                filled = stop
        return torch.cat([*pieces, silence(length - filled)])
