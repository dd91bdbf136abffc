"""Cuts all clips of a batch into overlapping segments, so that nothing is spent on padding."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from torch import Tensor
from torch.nn import functional

from covidnet.frontends.blocks import new_result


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
