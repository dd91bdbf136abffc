"""What all front-ends share: input checks, grouping by length, deltas and padding."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.frontends.blocks import block_elements, has_costly_calls, indices_on, keep_freed_blocks
from covidnet.frontends.deltas import append_deltas

Lengths = Tensor | Sequence[int] | None

_DEVICES_WITHOUT_FLOAT64 = ("mps",)


class Frontend(nn.Module):
    """The base of all front-ends, which turn waveforms into a vector for each short frame of time.

    Call one as `frontend(waveforms, lengths)`. `waveforms` is a float tensor [batch, samples].
    `lengths` gives each clip's samples before padding; leave it out if none is padded. Sound before
    and after a clip counts as silence, so a clip's features do not depend on its batch.

    To write your own, subclass this and define `analyse`.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz; at least 1000.
        static_dim: The number of values in a frame, before deltas are appended.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.
        hop: Samples from one frame to the next. None means 10 ms.

    Returns:
        A call gives float32 features [batch, frames, dim], where `dim` is
        `static_dim * (deltas + 1)`, and each clip's frame count [batch], on the CPU. A clip has
        `1 + samples // hop` frames, and those past its end are zero.

    Examples:
        >>> import torch
        >>> class Peak(Frontend):
        ...     def analyse(self, waveforms):
        ...         padded = torch.nn.functional.pad(waveforms, (self.hop // 2, self.hop // 2))
        ...         return padded.unfold(1, self.hop, self.hop).abs().amax(2, keepdim=True)
        >>> features, frames = Peak(16000, static_dim=1)(torch.ones(2, 16000), [16000, 8000])
        >>> features.shape, frames.tolist()
        (torch.Size([2, 101, 1]), [101, 51])
    """

    def __init__(self, sample_rate: int, static_dim: int, deltas: int = 0, hop: int | None = None) -> None:
        super().__init__()
        require(sample_rate >= 1000, f"sample_rate is in Hz and at least 1000, found {sample_rate}.")
        require(deltas in (0, 1, 2), f"deltas must be 0, 1 or 2, found {deltas}.")
        require(hop is None or hop >= 1, f"hop is in samples and at least 1, found {hop}.")
        require(static_dim >= 1, f"There must be at least one coefficient, found {static_dim}.")
        self.sample_rate = sample_rate
        self.hop = hop or to_samples(0.010, sample_rate)
        self.deltas = deltas
        self.dim = static_dim * (deltas + 1)

    @property
    def names(self) -> list[str]:
        kinds = ("", "_delta", "_delta2")[: self.deltas + 1]
        prefix = type(self).__name__.lower()
        static_dim = self.dim // len(kinds)
        return [f"{prefix}{kind}_{index}" for kind, index in itertools.product(kinds, range(static_dim))]

    def analyse(self, waveforms: Tensor) -> Tensor:
        """Turns waveforms [clips, samples], zero past each clip's end, into [clips, frames of the longest, values]."""
        raise NotImplementedError

    def refine(self, analysed: Tensor, frames: list[int]) -> Tensor:
        """Turns the whole batch's analysis into static coefficients. Put steps that are cheap per frame here."""
        return analysed

    def count_frames(self, samples: int) -> int:
        return 1 + samples // self.hop

    def size_class(self, samples: int) -> int:
        """Returns a key for a clip's length. Only clips with the same key are analysed together."""
        return 0

    def forward(self, waveforms: Tensor, lengths: Lengths = None) -> tuple[Tensor, Tensor]:
        """Returns float32 features [batch, frames, dim], and each clip's frame count on the CPU."""
        samples = _checked_lengths(waveforms, lengths)
        frames = [self.count_frames(length) for length in samples]
        keep_freed_blocks()
        with torch.autocast(waveforms.device.type, enabled=False):
            static = self.refine(self._analyse_batch(waveforms.float(), samples, frames), frames)
            features = append_deltas(static, frames, self.deltas)
            if self.deltas or type(self).refine is not Frontend.refine:  # else nothing has touched the padding
                features = _zero_past_in_place(features, frames)
        return features, torch.tensor(frames, device="cpu")

    def _analyse_batch(self, waveforms: Tensor, samples: list[int], frames: list[int]) -> Tensor:
        """Returns [batch, frames, values], with zeros past each clip's end unless `refine` follows."""
        if has_costly_calls(waveforms):
            return self._analyse_whole_groups(waveforms, samples, frames)
        total = self.count_frames(waveforms.shape[1])
        batch: Tensor | None = None
        for group in self._groups(samples, block_elements(waveforms) // 4):
            clips = [waveforms[row, : samples[row]] for row in group]
            padded = clips[0][None] if len(clips) == 1 else nn.utils.rnn.pad_sequence(clips, batch_first=True)
            analysed = self.analyse(padded)
            if len(samples) == 1 and analysed.shape[1] == total:
                return analysed
            if batch is None:
                batch = analysed.new_zeros(len(samples), total, analysed.shape[2])
            for row, clip in zip(group, analysed, strict=True):
                batch[row, : frames[row]] = clip[: frames[row]]
        assert batch is not None
        return batch

    def _analyse_whole_groups(self, waveforms: Tensor, samples: list[int], frames: list[int]) -> Tensor:
        """Does the same with no operation on a single clip."""
        silenced = zero_past(waveforms[..., None], samples)[..., 0]
        batch: Tensor | None = None
        groups = list(self._groups(samples, block_elements(waveforms) // 4))
        order = indices_on([row for group in groups for row in group], waveforms.device)
        for group, rows in zip(groups, order.split([len(group) for group in groups]), strict=True):
            longest = group[0]
            analysed = self.analyse(silenced[:, : samples[longest]].index_select(0, rows))
            if batch is None:
                batch = analysed.new_zeros(len(samples), self.count_frames(waveforms.shape[1]), analysed.shape[2])
            batch[:, : frames[longest]].index_copy_(0, rows, analysed[:, : frames[longest]])
        assert batch is not None
        return zero_past(batch, frames)

    def _groups(self, samples: list[int], budget: int) -> Iterator[list[int]]:
        """Yields groups of rows of similar length, so that little work is spent on padding."""
        group: list[int] = []
        for row in sorted(range(len(samples)), key=lambda row: -samples[row]):
            if group:
                longest = samples[group[0]]
                is_full = longest * (len(group) + 1) > budget
                if is_full or self.size_class(longest) != self.size_class(samples[row]):
                    yield group
                    group = []
            group.append(row)
        yield group


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)


def to_samples(seconds: float, sample_rate: int) -> int:
    """Converts seconds to samples. Halves round up, as in MATLAB: 25 ms at 44.1 kHz is 1103 samples."""
    return int(seconds * sample_rate + 0.5)


def in_samples(length: int | str, sample_rate: int) -> int:
    """Converts a length to samples. It is either a number of samples, or a time such as `32ms`."""
    if not isinstance(length, str):
        return length
    match = re.fullmatch(r"(\d+\.?\d*) ?ms", length)
    if not match:
        raise ValueError(f"Expected a number of samples, or a time such as 32ms, found {length!r}.")
    return to_samples(float(match[1]) / 1000, sample_rate)


def device_for_float64(device: torch.device) -> torch.device:
    """Returns the device, or the CPU if the device lacks float64 and complex128, as Apple's GPUs do."""
    return torch.device("cpu") if device.type in _DEVICES_WITHOUT_FLOAT64 else device


def constant(array: np.ndarray) -> Tensor:
    return torch.tensor(np.ascontiguousarray(array), dtype=torch.float32)


def excerpt(waveforms: Tensor, start: int, stop: int) -> Tensor:
    """Returns samples `start` to `stop`, with silence where they lie outside the clips."""
    length = waveforms.shape[1]
    inside = waveforms[:, min(max(start, 0), length) : max(min(stop, length), 0)]
    before = min(max(-start, 0), stop - start)
    after = stop - start - before - inside.shape[1]
    if not before and not after:
        return inside
    # One pass over the samples, where `pad` makes two.
    return torch.cat((inside.new_zeros(len(inside), before), inside, inside.new_zeros(len(inside), after)), 1)


def zero_past(features: Tensor, frames: list[int]) -> Tensor:
    """Returns the features with zeros past each clip's number of frames."""
    if min(frames) == features.shape[1]:
        return features
    steps = torch.arange(features.shape[1], device=features.device)
    return features.masked_fill((steps >= indices_on(frames, features.device)[:, None])[..., None], 0)


def _zero_past_in_place(features: Tensor, frames: list[int]) -> Tensor:
    """Does what `zero_past` does, but in place where that is safe, which touches only the padding."""
    if features.requires_grad or not features.is_contiguous() or has_costly_calls(features):
        return zero_past(features, frames)
    for clip, count in zip(features, frames, strict=True):
        clip[count:].zero_()
    return features


def _checked_lengths(waveforms: Tensor, lengths: Lengths) -> list[int]:
    if not isinstance(waveforms, Tensor):
        raise TypeError(f"Expected a torch tensor, found {type(waveforms).__name__}. Use torch.as_tensor.")
    if not waveforms.is_floating_point():
        raise TypeError(f"Expected a floating-point dtype, found {waveforms.dtype}. Scale to [-1, 1] first.")
    require(
        waveforms.ndim == 2 and waveforms.numel() > 0,
        f"Expected waveforms of shape [batch, samples], found {list(waveforms.shape)}. "
        "For one mono clip pass waveform[None].",
    )
    batch, width = waveforms.shape
    if lengths is None:
        return [width] * batch
    samples = np.asarray(lengths.tolist() if isinstance(lengths, Tensor) else lengths)
    if samples.shape != (batch,) or samples.dtype.kind not in "iu" or samples.min() < 1 or samples.max() > width:
        raise ValueError(
            f"Expected lengths to be {batch} whole numbers of samples from 1 to {width}, found {samples.tolist()}."
        )
    return samples.tolist()
