"""nnAudio's time-domain constant-Q transform, whose kernels can be trained."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.frontends.base import excerpt, require

_BLOCK_SAMPLES = 2**21
_HALVED_AT_A_TIME = 64


def nearest_hop(hop: int, octaves: int) -> int:
    """Returns the nearest hop that nnAudio allows. It halves the hop once for each octave below the top one."""
    unit = 2 ** (octaves - 1)
    return max(1, round(hop / unit)) * unit


class NnAudioTransform(nn.Module):
    """Applies the kernels of `CQT2010v2` to clips followed by silence.

    They are scaled so that a sine's magnitude is its amplitude.
    """

    halving: Tensor

    def __init__(
        self, sample_rate: int, hop: int, frequencies: np.ndarray, bins_per_octave: int, trainable: bool
    ) -> None:
        from nnAudio.features.cqt import CQT2010v2

        super().__init__()
        octaves = math.ceil(len(frequencies) / bins_per_octave)
        require(
            hop == nearest_hop(hop, octaves),
            f"nnAudio cannot do a hop of {hop}: over {octaves} octaves it must be a multiple of "
            f"{2 ** (octaves - 1)}. The nearest is hop={nearest_hop(hop, octaves)}.",
        )
        self.hop = hop
        self.cqt = CQT2010v2(
            sr=sample_rate,
            hop_length=hop,
            fmin=float(frequencies[0]),
            n_bins=len(frequencies),
            bins_per_octave=bins_per_octave,
            pad_mode="constant",
            earlydownsample=False,
            trainable=trainable,
            verbose=False,
        )
        # How far the lowest octave's kernel and the filters before it look to either side.
        reach = (self.cqt.n_fft // 2 + self.cqt.lowpass_filter.shape[-1] // 2 + 1) * 2 ** (octaves - 1)
        self.context_frames = math.ceil(reach / hop)
        # The low-pass filter once for each of a block's outputs, two samples further on each time.
        taps = self.cqt.lowpass_filter.flatten()
        shifted = [nn.functional.pad(taps, (2 * n, 2 * (_HALVED_AT_A_TIME - 1 - n))) for n in range(_HALVED_AT_A_TIME)]
        self.register_buffer("halving", torch.stack(shifted, 1), persistent=False)

    def size_class(self, samples: int) -> int:
        return 0

    def forward(self, waveforms: Tensor) -> Iterator[Tensor]:
        """Yields the power as consecutive blocks [clips, frames, bins]. Long clips go in overlapping pieces."""
        frames = 1 + waveforms.shape[1] // self.hop
        step = max(1, _BLOCK_SAMPLES // self.hop)
        for first in range(0, frames, step):
            lead = min(first, self.context_frames)
            count = min(step, frames - first)
            start = (first - lead) * self.hop
            stop = (first + count + self.context_frames) * self.hop
            yield self._power_by_octaves(excerpt(waveforms, start, stop), lead, count)

    def _power_by_octaves(self, sound: Tensor, first: int, count: int) -> Tensor:
        """Does nnAudio's steps as matrix products, since its one-channel convolutions are slow on a CPU."""
        kernels = 2 * torch.cat((self.cqt.cqt_kernels_real, self.cqt.cqt_kernels_imag))[:, 0].T
        size = len(kernels)
        powers = []
        for octave in range(self.cqt.n_octaves):
            if octave > 0:
                sound = self._downsample_by_two(sound)
            hop = self.hop // 2**octave
            start = first * hop - size // 2
            frames = excerpt(sound, start, start + (count - 1) * hop + size).unfold(1, size, hop)
            real, imaginary = (frames.contiguous() @ kernels).square().chunk(2, 2)
            powers.append(real + imaginary)
        return torch.cat(powers[::-1], 2)[..., -self.cqt.n_bins :]

    def _downsample_by_two(self, sound: Tensor) -> Tensor:
        span, outputs = self.halving.shape
        taps = span - 2 * (outputs - 1)
        length = sound.shape[1] // 2
        start = -((taps - 1) // 2)
        padded = excerpt(sound, start, start + (length - 1) // outputs * 2 * outputs + span)
        return (padded.unfold(1, span, 2 * outputs).contiguous() @ self.halving).flatten(1)[:, :length]
