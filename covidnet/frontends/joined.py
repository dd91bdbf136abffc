"""Several front-ends side by side."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn

from covidnet.errors import CovidnetError
from covidnet.frontends.base import Frontend, Lengths


class Joined(Frontend):
    """Several front-ends as one: each frame holds the parts' features, one after another.

    Args:
        parts: The front-ends. They must agree on where frames lie: the same sample rate, hop and
            number of frames.

    Returns:
        A call gives features [batch, frames, dim], where `dim` is the sum of the parts' own, and
        each clip's frame count [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> from covidnet.frontends import MFCC, RastaPLP
        >>> features, frames = Joined([MFCC(), RastaPLP()])(torch.zeros(1, 44100))
        >>> features.shape
        torch.Size([1, 101, 80])
    """

    def __init__(self, parts: Sequence[Frontend]) -> None:
        grids = {(part.sample_rate, part.hop, part.count_frames(10**6)) for part in parts}
        if len(grids) != 1:
            described = ", ".join(f"{type(part).__name__} (hop {part.hop} at {part.sample_rate} Hz)" for part in parts)
            raise CovidnetError(
                f"Joined front-ends need one sample rate, one hop and centred frames, found {described or 'none'}."
            )
        super().__init__(parts[0].sample_rate, sum(part.dim for part in parts), hop=parts[0].hop)
        self.parts = nn.ModuleList(parts)
        self.fingerprint = "".join(getattr(part, "fingerprint", None) or "" for part in parts) or None
        self._count_frames = parts[0].count_frames

    @property
    def names(self) -> list[str]:
        names = []
        for part in self.parts.children():
            names += cast(Frontend, part).names
        return names

    def count_frames(self, samples: int) -> int:
        return self._count_frames(samples)

    def forward(self, waveforms: Tensor, lengths: Lengths = None) -> tuple[Tensor, Tensor]:
        outputs = [part(waveforms, lengths) for part in self.parts]
        features, frames = zip(*outputs, strict=True)
        return torch.cat(features, 2), frames[0]
