"""Batched torch front-ends: [batch, samples] in, [batch, frames, dim] out.

>>> import torch
>>> features, frames = CQCC(sample_rate=44100)(torch.zeros(2, 44100), torch.tensor([44100, 22050]))
>>> features.shape, frames.tolist()
(torch.Size([2, 101, 60]), [101, 51])
"""

from covidnet.frontends.base import Frontend
from covidnet.frontends.constant_q import CQCC, CQT, FBCQT, NnAudioCQT
from covidnet.frontends.embedding import Embedding
from covidnet.frontends.joined import Joined
from covidnet.frontends.mel import MFCC, LogMel
from covidnet.frontends.pretrained import Pretrained
from covidnet.frontends.rasta_plp import RastaPLP
from covidnet.frontends.rhythm import Rhythm
from covidnet.frontends.spectrogram import Spectrogram
from covidnet.frontends.teager import IACC, TECC
from covidnet.registry import Registry

__all__ = [
    "CQCC",
    "CQT",
    "FBCQT",
    "IACC",
    "MFCC",
    "TECC",
    "Embedding",
    "Frontend",
    "Joined",
    "LogMel",
    "NnAudioCQT",
    "Pretrained",
    "RastaPLP",
    "Rhythm",
    "Spectrogram",
]


FRONTENDS = Registry(
    "frontend",
    {
        "logmel": LogMel,
        "mfcc": MFCC,
        "spectrogram": Spectrogram,
        "cqt": CQT,
        "nnaudio_cqt": NnAudioCQT,
        "fbcqt": FBCQT,
        "cqcc": CQCC,
        "tecc": TECC,
        "iacc": IACC,
        "rasta_plp": RastaPLP,
        "rhythm": Rhythm,
        "pretrained": Pretrained,
        "embedding": Embedding,
        "joined": Joined,
    },
    supplied=("sample_rate",),
)
