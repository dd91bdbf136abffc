"""Cuts all clips of a batch into overlapping segments, so that nothing is spent on padding."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from covidnet.frontends.blocks import indices_on, new_result


class _Span(NamedTuple):
    """Locates consecutive segments of one clip."""

    row: int
    first: int
    stop: int


class Segments:
    """Cuts clips into segments.

    Segment n of a clip is the `size` samples from `n * stride - lead`, with silence outside the clip.

    `counts` says how many each clip has. They come in equal blocks of up to `at_a_time`, rounded up to `multiple`.
    """

    def __init__(
        self,
        waveforms: Tensor,
        samples: list[int],
        counts: list[int],
        *,
        size: int,
        stride: int,
        lead: int,
        at_a_time: int,
        multiple: int = 1,
    ) -> None:
        self.waveforms = waveforms.unbind()
        self.samples = samples
        self.counts = counts
        self.size, self.stride, self.lead = size, stride, lead
        blocks = math.ceil(sum(counts) / max(at_a_time, 1))
        self.per_block = multiple * math.ceil(sum(counts) / blocks / multiple)
        self._spans = _spans_by_block(counts, self.per_block)

    def blocks(self) -> Iterator[list[Tensor]]:
        """Yields each block as pieces [segments, size], as views where possible. Silence fills the last block."""
        for spans in self._spans:
            pieces = [piece for span in spans for piece in self._pieces(span)]
            missing = self.per_block - sum(span.stop - span.first for span in spans)
            if missing:
                pieces.append(pieces[0].new_zeros(self.size).expand(missing, -1))
            yield pieces

    def to_batch(self, results: Iterator[Tensor], length: int) -> Tensor:
        """Gathers the blocks' results [segments, values] into [clips, length, values], zero past a clip's count."""
        batch: Tensor | None = None
        for spans, result in zip(self._spans, results, strict=True):
            if batch is None:
                batch = new_result(result, len(self.counts), length, result.shape[1])
            taken = 0
            for row, first, stop in spans:
                batch[row, first:stop] = result[taken : taken + stop - first]
                taken += stop - first
                if stop == self.counts[row]:
                    batch[row, stop:].zero_()
        assert batch is not None
        return batch

    def _pieces(self, span: _Span) -> Iterator[Tensor]:
        """Sets apart the segments that reach past the clip's ends, since only they need a padded copy."""
        length = self.samples[span.row]
        first_inside = math.ceil(self.lead / self.stride)
        first_past_end = (length + self.lead - self.size) // self.stride + 1
        first = span.first
        for cut in (first_inside, first_past_end, span.stop):
            stop = min(cut, span.stop)
            if first < stop:
                start = first * self.stride - self.lead
                yield self._padded_segments(span.row, start, start + (stop - first - 1) * self.stride + self.size)
                first = stop

    def _padded_segments(self, row: int, start: int, stop: int) -> Tensor:
        before = min(max(-start, 0), stop - start)
        sound = self.waveforms[row][max(start, 0) : max(min(stop, self.samples[row]), 0)]
        missing = stop - start - sound.shape[0]
        if missing:
            sound = functional.pad(sound, (before, missing - before))
        return sound.unfold(0, self.size, self.stride)


class GatheredSegments:
    """Gives the same segments as `Segments`, in a few operations however many clips there are, which suits a GPU."""

    def __init__(
        self,
        waveforms: Tensor,
        samples: list[int],
        counts: list[int],
        *,
        size: int,
        stride: int,
        lead: int,
        at_a_time: int,
    ) -> None:
        clips, width = waveforms.shape
        numbers = np.array(counts)
        reach = max(int(((numbers - 1) * stride + size - lead - samples).max()), 0)  # past a clip's end
        # Rows are a whole number of strides long, so that one view holds all clips' segments.
        self.per_row = math.ceil((lead + width + reach + size) / stride)
        rows = functional.pad(waveforms, (lead, self.per_row * stride - lead - width))
        # A GPU makes that copy while the indices are worked out.
        first_of_clip = np.arange(clips) * self.per_row - (numbers.cumsum() - numbers)
        wanted = np.repeat(first_of_clip, numbers) + np.arange(numbers.sum())
        indices = indices_on(np.concatenate((np.add(samples, lead), wanted)), rows.device)
        if min(samples) < width:
            rows.scatter_(1, indices[:clips, None] + torch.arange(reach, device=rows.device), 0)
        self.clips = clips
        self._all = rows.view(-1).unfold(0, size, stride)
        self._wanted_by_block = indices[clips:].split(max(at_a_time, 1))

    def blocks(self) -> Iterator[Tensor]:
        """Yields each block as a copy [segments, size]."""
        return (self._all.index_select(0, wanted) for wanted in self._wanted_by_block)

    def to_batch(self, results: Iterator[Tensor], length: int) -> Tensor:
        """Gathers the blocks' results [segments, values] into [clips, length, values], zero past a clip's count."""
        batch: Tensor | None = None
        for wanted, result in zip(self._wanted_by_block, results, strict=True):
            if batch is None:
                batch = result.new_zeros(self.clips * self.per_row, result.shape[1])
            batch.index_copy_(0, wanted, result)
        assert batch is not None
        return functional.pad(batch.view(self.clips, self.per_row, -1), (0, 0, 0, length - self.per_row))


def _spans_by_block(counts: list[int], per_block: int) -> list[list[_Span]]:
    blocks: list[list[_Span]] = []
    room = 0
    for row, count in enumerate(counts):
        first = 0
        while first < count:
            if not room:
                blocks.append([])
                room = per_block
            taken = min(room, count - first)
            blocks[-1].append(_Span(row, first, first + taken))
            first += taken
            room -= taken
    return blocks
