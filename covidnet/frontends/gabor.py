"""A Gabor filter bank by overlap-save, reduced to frames a block at a time."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.frontends.base import block_elements, constant, device_for_float64, excerpt
from covidnet.frontends.spectra import next_power_of_two

GUARD = 2
"""Extra samples on either side of a block, for a measure's neighbours."""

Measure = Callable[[Tensor, slice], Tensor]
"""From band signals [..., bands, GUARD + n + GUARD] and their place in the bank to values [..., bands, n].

The signals may be on the CPU while the bank is not.
"""

# Below this many radians a sample, Teager energy is too small a difference of large terms for float32.
_FLOAT64_BELOW = 0.1


class GaborBank(nn.Module):
    """Zero-phase filters exp(-b^2 t^2) cos(wt) with a gain of 1 at their centres.

    `widths` are the full widths at half power, in Hz.
    """

    responses: Tensor

    def __init__(self, sample_rate: int, centres: np.ndarray, widths: np.ndarray, window: int, hop: int) -> None:
        super().__init__()
        self.window, self.hop = window, hop
        angles = 2 * np.pi * centres / sample_rate
        decays = np.pi * widths / sample_rate / math.sqrt(2 * math.log(2))
        self.reach = math.ceil(4 / decays.min()) + GUARD  # exp(-16) is float32's resolution
        self.n_fft = max(4096, next_power_of_two(6 * self.reach + 2 * hop))
        self.hops_per_block = (self.n_fft - 2 * self.reach) // hop
        self.precise_bands = int((angles < _FLOAT64_BELOW).sum())

        times = np.fft.fftfreq(self.n_fft, 1 / self.n_fft)
        carriers = np.cos(angles[:, None] * times)
        kernels = np.exp(-((decays[:, None] * times) ** 2)) * carriers
        gains = (kernels * carriers).sum(1, keepdims=True)
        responses = np.fft.rfft(kernels / gains).real / self.n_fft
        self.register_buffer("responses", constant(np.stack((responses, responses), 2)), persistent=False)

    def forward(self, waveforms: Tensor, measure: Measure, pre_emphasis: float) -> Tensor:
        """Each band's mean measure over the window around every frame, as [clips, frames, bands]."""
        frames = 1 + waveforms.shape[1] // self.hop
        whole_hops, extra = divmod(self.window, self.hop)
        stride = self.hops_per_block * self.hop
        blocks = math.ceil((frames + whole_hops) / self.hops_per_block)
        step = max(1, block_elements(waveforms) // (len(waveforms) * len(self.responses) * self.n_fft))
        sums = []
        for block in range(0, blocks, step):
            start = block * stride - self.window // 2 - self.reach
            stop = start + (min(step, blocks - block) - 1) * stride + self.n_fft
            signal = excerpt(waveforms, start - 1, stop)
            signal = signal[:, 1:].sub(signal[:, :-1], alpha=pre_emphasis)
            sums.append(self._sum_hops(signal.unfold(1, self.n_fft, stride), measure, extra))
        heads, wholes = torch.cat(sums, 2).unbind()
        total = heads[:, whole_hops : whole_hops + frames]
        for offset in range(whole_hops):
            total = total + wholes[:, offset : offset + frames]
        return total / self.window

    def _sum_hops(self, blocks: Tensor, measure: Measure, head: int) -> Tensor:
        """Sums over each hop's first `head` samples, and over all of it: [2, clips, hops, bands]."""
        spectra = torch.view_as_real(torch.fft.rfft(blocks))[:, :, None]
        valid = slice(self.reach - GUARD, self.reach + self.hops_per_block * self.hop + GUARD)
        precise = slice(0, self.precise_bands)
        others = slice(self.precise_bands, len(self.responses))
        sums = []
        for bands, dtype, device in (
            (precise, torch.float64, device_for_float64(blocks.device)),
            (others, torch.float32, blocks.device),
        ):
            if bands.start < bands.stop:
                # Moving and casting are separate steps, so that float64 never touches a device that lacks it.
                filtered = (spectra * self.responses[bands]).to(device).to(dtype)
                signals = torch.fft.irfft(torch.view_as_complex(filtered), self.n_fft, norm="forward")[..., valid]
                hops = measure(signals, bands).unflatten(3, (self.hops_per_block, self.hop))
                heads = hops[..., :head].sum(4)
                wholes = heads + hops[..., head:].sum(4)
                sums.append(torch.stack((heads, wholes)).float().to(blocks.device))
        return torch.cat(sums, 3).transpose(3, 4).flatten(2, 3)
