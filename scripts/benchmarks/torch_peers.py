"""torchaudio's and nnAudio's counterparts of the front-ends, with the same settings."""

from collections.abc import Callable, Sequence

import torch
import torchaudio
from nnAudio.features.cqt import CQT2010v2
from torch import Tensor

from benchmarks.measuring import DEVICE

RATE = 44100
Work = Callable[[], object]
Peer = Callable[[Tensor], object]


def log_mel() -> Peer:
    mel = torchaudio.transforms.MelSpectrogram(RATE, 1024, hop_length=441, n_mels=64).to(DEVICE)
    return lambda waveforms: (mel(waveforms) + 1e-6).log()


def mfcc() -> Peer:
    settings = {"n_fft": 2048, "win_length": 1103, "hop_length": 441, "n_mels": 40}
    return torchaudio.transforms.MFCC(RATE, 20, log_mels=True, melkwargs=settings).to(DEVICE)


def log_spectrogram() -> Peer:
    spectrogram = torchaudio.transforms.Spectrogram(2048, 1411, 441).to(DEVICE)
    return lambda waveforms: (spectrogram(waveforms) + 1e-6).log()


def cqt() -> Peer:
    settings = {"n_bins": 864, "bins_per_octave": 96, "pad_mode": "constant", "verbose": False}
    return CQT2010v2(RATE, 512, RATE / 2**10, **settings).to(DEVICE)


def batched_and_per_clip(peer: Peer, clips: Sequence[Tensor]) -> list[Work]:
    """Returns two ways to call a peer, of which the faster counts: one padded batch, or a clip at a time."""
    padded = torch.nn.utils.rnn.pad_sequence(list(clips), batch_first=True)
    return [lambda: peer(padded), lambda: [peer(clip[None]) for clip in clips]]
