"""What each kind of speech encoder does to one clip before its transformer layers."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from covidnet.errors import CovidnetError
from covidnet.frontends.base import excerpt
from covidnet.frontends.spectra import power

# The package's only import of torchaudio. A build for another torch or CUDA fails in any of these three ways.
try:
    from torchaudio.functional import melscale_fbanks
except (ImportError, OSError, RuntimeError) as error:
    raise CovidnetError(
        f"torchaudio cannot be imported ({type(error).__name__}: {error}). "
        f"It is missing, or was built for another version of CUDA or of torch, which here is {torch.__version__}. "
        "Install torch and torchaudio together, from the same index: "
        "https://pytorch.org/get-started/locally/ gives the one for your machine."
    ) from error

RATE = 16000
HOP = 320


class WhisperStem(nn.Module):
    filters: Tensor
    window: Tensor

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.config = model.config
        self.first = model.encoder.conv1
        self.second = model.encoder.conv2
        self.places = model.encoder.embed_positions
        self.layers = model.encoder.layers
        filters = melscale_fbanks(201, 0, RATE / 2, self.config.num_mel_bins, RATE, "slaney", "slaney")
        self.register_buffer("filters", filters, persistent=False)
        self.register_buffer("window", torch.hann_window(400), persistent=False)

    @staticmethod
    def shorten(config: Any, depth: int) -> None:
        config.encoder_layers, config.decoder_layers = depth, 0

    def forward(self, clip: Tensor, frames: int) -> Tensor:
        padded = excerpt(clip[None], -200, 200 + (2 * frames - 1) * (HOP // 2))
        spectra = power(torch.fft.rfft(padded.unfold(1, 400, HOP // 2) * self.window))
        logs = (spectra @ self.filters).clamp(min=1e-10).log10()
        scaled = (logs.maximum(logs.max() - 8) + 4) / 4
        states = functional.gelu(self.second(functional.gelu(self.first(scaled.transpose(1, 2)))))
        return states[0].T + self.places.weight[:frames]


class Wav2Vec2Stem(nn.Module):
    def __init__(self, model: Any) -> None:
        super().__init__()
        self.config = model.config
        self.convolutions = model.feature_extractor.conv_layers
        self.projection = model.feature_projection
        self.places = model.encoder.pos_conv_embed
        self.layers = model.encoder.layers
        self.norm = nn.Identity() if self.config.do_stable_layer_norm else model.encoder.layer_norm

    @staticmethod
    def shorten(config: Any, depth: int) -> None:
        config.num_hidden_layers = depth

    def forward(self, clip: Tensor, frames: int) -> Tensor:
        clip = (clip - clip.mean()) * (clip.var(correction=0) + 1e-7).rsqrt()
        states = excerpt(clip[None], -200, 200 + (frames - 1) * HOP)[None]  # a frame spans 400 samples
        for convolution in self.convolutions:
            states = convolution(states)
        states = self.projection(states.transpose(1, 2))[0]
        return self.norm(states + self.places(states))[0]


STEMS: dict[str, Any] = {"whisper": WhisperStem, "wav2vec2": Wav2Vec2Stem}
