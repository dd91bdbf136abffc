"""A Gabor filter bank by overlap-save, reduced to frames a block at a time."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.frontends.blocks import block_elements, has_costly_calls
from covidnet.frontends.gabor_band import gabor_band
from covidnet.frontends.segments import GatheredSegments, Segments
from covidnet.frontends.spectra import next_power_of_two

GUARD = 2
"""Extra samples on either side of a segment, for a measure that looks at neighbouring samples."""

Measure = Callable[[Tensor, int], Tensor]
"""Turns a band's signal [segments, GUARD + n + GUARD] and its index in the bank into values [segments, n].

The signal may be on the CPU while the bank is not.
"""


class GaborBank(nn.Module):
    """Applies the zero-phase filters exp(-b^2 t^2) cos(wt), which have a gain of 1 at their centres.

    `widths` are the full widths at half power, in Hz.
    """

    def __init__(self, sample_rate: int, centres: np.ndarray, widths: np.ndarray, window: int, hop: int) -> None:
        super().__init__()
        self.window, self.hop = window, hop
        angles = 2 * np.pi * centres / sample_rate
        decays = np.pi * widths / sample_rate / math.sqrt(2 * math.log(2))
        self.angles, self.decays = angles, decays
        self.reach = math.ceil(4 / decays.min()) + GUARD  # exp(-16) is float32's resolution
        self.n_fft = max(4096, next_power_of_two(6 * self.reach + 2 * hop))
        self.hops_per_segment = (self.n_fft - 2 * self.reach) // hop
        valid = slice(self.reach - GUARD, self.reach + self.hops_per_segment * hop + GUARD)
        self.bands = nn.ModuleList(
            gabor_band(angle, decay, self.n_fft, valid)
            for angle, decay in zip(angles.tolist(), decays.tolist(), strict=True)
        )

    def forward(self, waveforms: Tensor, samples: list[int], measure: Measure, pre_emphasis: float) -> Tensor:
        """Returns each band's mean measure over the window around every frame, as [clips, frames, bands]."""
        whole_hops, head = divmod(self.window, self.hop)
        counts = [self._count_segments(length) for length in samples]
        cuts = {
            "size": 1 + self.n_fft,  # a segment begins one sample early, for the pre-emphasis
            "stride": self.hops_per_segment * self.hop,
            "lead": 1 + self.window // 2 + self.reach,
            "at_a_time": block_elements(waveforms) // self.n_fft,
        }
        segments: Segments | GatheredSegments
        if has_costly_calls(waveforms):
            segments = GatheredSegments(waveforms, samples, counts, **cuts)
            blocks = segments.blocks()
        else:
            segments = Segments(waveforms, samples, counts, **cuts)
            blocks = map(torch.cat, segments.blocks())
        spectra = (_spectra(block, pre_emphasis) for block in blocks)
        sums = (self._sum_hops(block, measure, head).flatten(1) for block in spectra)
        batch = segments.to_batch(sums, self._count_segments(waveforms.shape[1]))

        frames = 1 + waveforms.shape[1] // self.hop
        heads, tails = batch.view(len(batch), -1, 2, len(self.bands)).unbind(2)
        wholes = heads + tails
        total = heads[:, whole_hops : whole_hops + frames]
        for offset in range(whole_hops):
            total = total + wholes[:, offset : offset + frames]
        return total / self.window

    def _count_segments(self, samples: int) -> int:
        hops = 1 + samples // self.hop + self.window // self.hop
        return math.ceil(hops / self.hops_per_segment)

    def _sum_hops(self, spectra: Tensor, measure: Measure, head: int) -> Tensor:
        """Sums each band over a hop's first `head` samples, and over the rest: [segments, hops, 2 * bands]."""
        heads, tails = [], []
        for index, band in enumerate(self.bands):
            hops = measure(band(spectra), index).unflatten(1, (self.hops_per_segment, self.hop))
            heads.append(hops[..., :head].sum(2).float().to(spectra.device))
            tails.append(hops[..., head:].sum(2).float().to(spectra.device))
        return torch.stack(heads + tails, 2)


def _spectra(segments: Tensor, pre_emphasis: float) -> Tensor:
    """Returns the spectra of the pre-emphasised segments.

    They are two-sided, since a complex band near 0 Hz or half the sample rate reaches past it.
    """
    return torch.fft.fft(segments[:, 1:].sub(segments[:, :-1], alpha=pre_emphasis))
