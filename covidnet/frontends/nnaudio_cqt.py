"""nnAudio's time-domain constant-Q transform, whose kernels can be trained."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.frontends.base import excerpt, require

_BLOCK_SAMPLES = 2**21


def nearest_hop(hop: int, octaves: int) -> int:
    """nnAudio halves the hop once for each octave below the top one."""
    unit = 2 ** (octaves - 1)
    return max(1, round(hop / unit)) * unit


class NnAudioTransform(nn.Module):
    """`CQT2010v2`, scaled so that a sine's magnitude is its amplitude, on clips followed by silence."""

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

    def size_class(self, samples: int) -> int:
        return 0

    def forward(self, waveforms: Tensor) -> Tensor:
        """Power, as [clips, frames, bins]. Long clips go in overlapping blocks, to bound the memory."""
        frames, step = 1 + waveforms.shape[1] // self.hop, max(1, _BLOCK_SAMPLES // self.hop)
        blocks = []
        for first in range(0, frames, step):
            lead, count = min(first, self.context_frames), min(step, frames - first)
            start, stop = (first - lead) * self.hop, (first + count + self.context_frames) * self.hop
            parts = self.cqt(excerpt(waveforms, start, stop), "Complex", "wrap")
            squares = parts[:, :, lead : lead + count].square()
            blocks.append(squares[..., 0] + squares[..., 1])
        return torch.cat(blocks, 2).transpose(1, 2)
