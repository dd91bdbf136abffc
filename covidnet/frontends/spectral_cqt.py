"""The constant-Q transform computed on the FFT of the whole clip, or of long pieces of it."""

import math
from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.frontends.base import constant, excerpt
from covidnet.frontends.blocks import block_elements, has_costly_calls
from covidnet.frontends.spectra import power

_MAX_CACHED_WINDOW_ELEMENTS = 2**25
# The FFT of a longer clip outgrows the cache, so it is taken in pieces.
_WHOLE_SECONDS = 60
# A band's slices are all as wide as its widest, so fewer bands take fewer operations and more arithmetic.
_BINS_AT_A_TIME, _BINS_FOR_COSTLY_CALLS = 96, 288
SIZE_STEPS = (8, 9, 10, 12, 14, 16)


class _Band(NamedTuple):
    """Holds neighbouring bins, whose slices of the spectrum are cut to one width."""

    indices: Tensor  # [1, bins * width * 2], among the spectrum's real and imaginary parts
    windows: Tensor  # [bins, width, 2], the same for the real and the imaginary part


class _Plan(NamedTuple):
    bands: list[_Band]
    elements: int


class SpectralTransform(nn.Module):
    """Computes each constant-Q bin as a Hann window in frequency, of full width Q (f + gamma).

    With the clip padded to `size * hop` samples, folding a bin's slice of the spectrum modulo `size`
    samples its output once a hop. Where the slice lies changes only the phase, so it is not moved there.
    """

    def __init__(self, sample_rate: int, hop: int, frequencies: np.ndarray, bins_per_octave: int, gamma: float) -> None:
        super().__init__()
        self.sample_rate = sample_rate
        self.hop = hop
        self.frequencies = frequencies
        self.widths = (2 ** (1 / bins_per_octave) - 2 ** (-1 / bins_per_octave)) * (frequencies + gamma)
        # Twice the narrowest window's main lobe in time, about a second, keeps a clip's end from its start.
        self.padding_frames = math.ceil(3.9 / self.widths[0] * sample_rate / hop)
        # Further away than this, a bin's response is under 2e-4 of its peak.
        self.context_frames = 3 * self.padding_frames
        whole_frames = 1 + _WHOLE_SECONDS * sample_rate // hop + self.padding_frames
        self.largest_size = _fast_size(max(whole_frames, 16 * self.context_frames))
        self._plans: OrderedDict[tuple[int, torch.device], _Plan] = OrderedDict()

    def size_class(self, samples: int) -> int:
        """Returns the padded length in hops. Where a long clip is cut depends on its exact number of frames."""
        needed = 1 + samples // self.hop + self.padding_frames
        return _fast_size(needed) if needed <= self.largest_size else needed

    def forward(self, waveforms: Tensor) -> Iterator[Tensor]:
        """Yields the power as consecutive blocks [clips, frames, bins]. Long clips go in equal, overlapping pieces."""
        frames = 1 + waveforms.shape[1] // self.hop
        size = self.size_class(waveforms.shape[1])
        if size <= self.largest_size:
            yield self._power(waveforms, size, slice(0, frames))
            return
        context = self.context_frames
        pieces = math.ceil(frames / (self.largest_size - 2 * context))
        step = math.ceil(frames / pieces)
        size = _fast_size(step + 2 * context)
        for first in range(0, frames, step):
            piece = excerpt(waveforms, (first - context) * self.hop, (first - context + size) * self.hop)
            yield self._power(piece, size, slice(context, context + min(step, frames - first)))

    def _power(self, waveforms: Tensor, size: int, frames: slice) -> Tensor:
        plan = self._plan(size, waveforms)
        # As real numbers, since older torch cannot gather complex ones on Apple's GPUs.
        spectrum = torch.view_as_real(torch.fft.rfft(waveforms, size * self.hop)).flatten(1)
        powers = []
        for indices, windows in plan.bands:
            width = windows.shape[1]
            slices = spectrum.gather(1, indices.expand(len(spectrum), -1)).unflatten(1, (-1, width, 2)).mul_(windows)
            folded = slices[:, :, :size]
            for start in range(size, width, size):
                folded[:, :, : min(size, width - start)] += slices[:, :, start : start + size]
            outputs = torch.fft.ifft(torch.view_as_complex(folded), size, norm="forward")
            powers.append(power(outputs[..., frames]))
        return torch.cat(powers, 1).transpose(1, 2)

    def _plan(self, size: int, like: Tensor) -> _Plan:
        key = (size, like.device)
        if key in self._plans:
            self._plans.move_to_end(key)
            return self._plans[key]
        with torch.inference_mode(False):  # cached tensors must also serve a later call that trains
            plan = self._plans[key] = self._make_plan(size, like)
        while sum(cached.elements for cached in self._plans.values()) > _MAX_CACHED_WINDOW_ELEMENTS:
            self._plans.popitem(last=False)
        return plan

    def _make_plan(self, size: int, like: Tensor) -> _Plan:
        samples = size * self.hop
        centres = self.frequencies * samples / self.sample_rate
        widths = self.widths * samples / self.sample_rate
        starts = np.ceil(centres - widths / 2).astype(np.int64)
        bands = []
        most_bins = _BINS_FOR_COSTLY_CALLS if has_costly_calls(like) else _BINS_AT_A_TIME
        step = min(most_bins, max(1, block_elements(like) // (2 * size)))
        for first in range(0, len(centres), step):
            bins = slice(first, first + step)
            steps = torch.arange(int(widths[bins][-1]) + 1, device=like.device)
            indices = torch.from_numpy(starts[bins, None]).to(like.device) + steps
            offsets = constant((starts - centres)[bins, None]).to(like.device) + steps
            position = (offsets / constant(widths[bins, None]).to(like.device)).clamp(max=0.5)
            inside = indices.clamp(0, samples // 2)
            windows = (1 + torch.cos(2 * math.pi * position)) * (indices == inside) / samples
            bands.append(
                _Band(torch.stack((2 * inside, 2 * inside + 1), 2).view(1, -1), torch.stack((windows, windows), 2))
            )
        return _Plan(bands, sum(band.windows.numel() for band in bands))


def _fast_size(needed: int) -> int:
    """Rounds up to a size for which the FFT is fast. There are only five an octave, so their windows are reused."""
    unit = 1 << max(needed.bit_length() - 4, 0)
    return next(unit * steps for steps in SIZE_STEPS if unit * steps >= needed)
