"""Batched torch front-ends: [batch, samples] in, [batch, frames, dim] out.

>>> import torch
>>> features, frames = CQCC(sample_rate=44100)(torch.zeros(2, 44100), torch.tensor([44100, 22050]))
>>> features.shape, frames.tolist()
(torch.Size([2, 101, 60]), [101, 51])
"""

from typing import Any

from covidnet.errors import CovidnetError
from covidnet.frontends.base import Frontend
from covidnet.frontends.constant_q import CQCC, CQT, FBCQT, NnAudioCQT
from covidnet.frontends.joined import Joined
from covidnet.frontends.mel import MFCC, LogMel
from covidnet.frontends.rasta_plp import RastaPLP
from covidnet.frontends.teager import IACC, TECC
from covidnet.registry import Registry, Spec

__all__ = [
    "CQCC",
    "CQT",
    "FBCQT",
    "IACC",
    "MFCC",
    "TECC",
    "Frontend",
    "Joined",
    "LogMel",
    "NnAudioCQT",
    "RastaPLP",
]


class _FrontendRegistry(Registry):
    """In a config, the parts of a joined front-end are specs themselves."""

    def resolve(self, spec: Spec) -> dict[str, Any]:
        if isinstance(spec, dict) and spec.get("name") == "joined":
            if set(spec) != {"name", "parts"} or not isinstance(spec["parts"], list):
                raise CovidnetError("frontend: 'joined' takes only `parts`, a list of front-ends.")
            return {"name": "joined", "parts": [self.resolve(part) for part in spec["parts"]]}
        return super().resolve(spec)

    def build(self, spec: Spec, **supplied: Any) -> Any:
        if spec["name"] == "joined":
            return Joined([self.build(part, **supplied) for part in spec["parts"]])
        return super().build(spec, **supplied)


FRONTENDS = _FrontendRegistry(
    "frontend",
    {
        "logmel": LogMel,
        "mfcc": MFCC,
        "cqt": CQT,
        "nnaudio_cqt": NnAudioCQT,
        "fbcqt": FBCQT,
        "cqcc": CQCC,
        "tecc": TECC,
        "iacc": IACC,
        "rasta_plp": RastaPLP,
        "joined": Joined,
    },
    supplied=("sample_rate",),
)
