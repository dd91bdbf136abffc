"""The encoders that are called layer by layer: they run in batches, stop at the last layer needed, and can be tuned."""

import math
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from covidnet.errors import CovidnetError
from covidnet.frontends.base import constant, device_for_float64, excerpt, require
from covidnet.frontends.blocks import block_elements
from covidnet.frontends.spectra import power, triangles

# The package's only import of torchaudio. A build for another torch or CUDA fails in any of these three ways.
try:
    from torchaudio.functional import melscale_fbanks
    from torchaudio.transforms import Resample
except (ImportError, OSError, RuntimeError) as error:
    raise CovidnetError(
        f"torchaudio cannot be imported ({type(error).__name__}: {error}). "
        f"It is missing, or was built for another version of CUDA or of torch, which here is {torch.__version__}. "
        "Install torch and torchaudio together, from the same index: "
        "https://pytorch.org/get-started/locally/ gives the one for your machine."
    ) from error

RATE = 16000
_HOP = 320


def resampler(rate: int, new_rate: int) -> nn.Module:
    """Returns a resampler to an encoder's rate.

    Its spectral images are far fainter than Whisper's floor, which is 80 dB below the peak.
    """
    return Resample(rate, new_rate, "sinc_interp_kaiser", lowpass_filter_width=32, rolloff=0.95, beta=11)


class Encoder(nn.Module):
    """Wraps the first layers of a pretrained model.

    A call embeds a given number of frames of one clip, as [tokens, width]. `encode` then passes the tokens of several
    clips through the transformer layers.
    """

    config: Any
    layers: nn.ModuleList
    rate = RATE
    hop = _HOP
    max_frames = 1500  # Whisper's 30 s; it also bounds attention's memory
    attention_maps = 1  # how many [tokens, tokens] matrices each head holds at once

    @staticmethod
    def shorten(config: Any, depth: int) -> None:
        config.num_hidden_layers = depth

    def tokens(self, frames: int) -> int:
        return frames

    def clip_bytes(self, frames: int) -> int:
        """Estimates the memory that `encode` needs for a clip.

        It holds every layer's states, and one layer's hidden units and attention.
        """
        tokens = self.tokens(frames)
        config = self.config
        states = (len(self.layers) + 16) * tokens * config.hidden_size
        return 4 * (states + self.attention_maps * config.num_attention_heads * tokens**2)

    def as_frames(self, tokens: Tensor) -> Tensor:
        return tokens

    def encode(self, clips: list[Tensor], layers: slice) -> list[Tensor]:
        """Returns the input of the first of these layers and the output of each, as [clips, tokens, width]."""
        tokens = nn.utils.rnn.pad_sequence(clips, batch_first=True)
        batch, longest, _ = tokens.shape
        mask = None
        if any(len(clip) < longest for clip in clips):
            mask = nn.utils.rnn.pad_sequence([clip.new_zeros(len(clip)) for clip in clips], True, -torch.inf)
            mask = mask[:, None, None].expand(batch, 1, longest, longest)
        return self.through_layers(tokens, mask, layers)

    def through_layers(self, tokens: Tensor, mask: Tensor | None, layers: slice = slice(None)) -> list[Tensor]:
        states = [tokens]
        for layer in list(self.layers)[layers]:
            states.append(_hidden_states(layer(states[-1], attention_mask=mask)))
        return states


class Whisper(Encoder):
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
        padded = excerpt(clip[None], -200, 200 + (2 * frames - 1) * (_HOP // 2))
        spectra = power(torch.fft.rfft(padded.unfold(1, 400, _HOP // 2) * self.window))
        logs = (spectra @ self.filters).clamp(min=1e-10).log10()
        return self.embed(((logs.maximum(logs.max() - 8) + 4) / 4).transpose(1, 2))

    def embed(self, bands: Tensor) -> Tensor:
        """Embeds log-Mel bands [1, bands, 2 * frames] as tokens [frames, width]."""
        states = functional.gelu(self.second(functional.gelu(self.first(bands))))[0].T
        return states + self.places.weight[: states.shape[0]]


class Wav2Vec2(Encoder):
    """Wraps wav2vec 2.0, and also HuBERT, which differs in how it was trained."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.config = model.config
        strides, kernels = self.config.conv_stride, self.config.conv_kernel
        span = 1 + sum((kernel - 1) * math.prod(strides[:index]) for index, kernel in enumerate(kernels))
        require((math.prod(strides), span) == (_HOP, 400), "Its frames are not the usual 25 ms, every 20 ms.")
        self.convolutions = model.feature_extractor.conv_layers
        self.projection = model.feature_projection
        self.places = model.encoder.pos_conv_embed
        self.layers = model.encoder.layers
        self.norm = nn.Identity() if self.config.do_stable_layer_norm else model.encoder.layer_norm

    def forward(self, clip: Tensor, frames: int) -> Tensor:
        if getattr(self.config, "preprocessing", {}).get("do_normalize", True):
            clip = (clip - clip.mean()) * (clip.var(correction=0) + 1e-7).rsqrt()
        sound = excerpt(clip[None], -200, 200 + (frames - 1) * _HOP)[0]
        states = _hidden_states(self.projection(self._convolve(sound, frames)[None]))
        return self.norm(states + self.places(states))[0]

    def _convolve(self, sound: Tensor, frames: int) -> Tensor:
        """Runs the convolutions in blocks of time.

        The first layer's whole output is 6.5 MB a second, and would be paged in for each step.
        """
        first, *others = self.convolutions
        normalised = self._with_group_norm(first, sound) if self.config.feat_extract_norm == "group" else None
        size = block_elements(sound) // 2**13
        blocks = []
        for start in range(0, frames, size):
            states = sound[None, None, start * _HOP : (start + size - 1) * _HOP + 400]
            if normalised:
                states = first.activation(functional.conv1d(states, *normalised, first.conv.stride))
            else:
                states = first(states)
            for convolution in others:
                states = convolution(states)
            blocks.append(states[0].T)
        return torch.cat(blocks)

    @staticmethod
    def _with_group_norm(layer: Any, sound: Tensor) -> tuple[Tensor, Tensor]:
        """Returns kernels and biases that also normalise each channel over the whole clip.

        The convolution is linear, so its output's mean and variance follow from those of its input's windows.
        """
        convolution, norm = layer.conv, layer.layer_norm
        # In float32, a quiet band's variance would be lost beside a loud one's.
        float64_device = device_for_float64(sound.device)
        windows = sound.to(float64_device).double().unfold(0, convolution.kernel_size[0], convolution.stride[0])
        kernels = convolution.weight[:, 0]
        mean = windows.mean(0)
        centred = windows - mean
        kernels64 = kernels.to(float64_device).double()
        variances = (kernels64 @ (centred.T @ centred / len(windows)) * kernels64).sum(1)
        scale = norm.weight * (variances.float().to(sound.device) + norm.eps).rsqrt()
        return (kernels * scale[:, None])[:, None], norm.bias - scale * (kernels64 @ mean).float().to(sound.device)


class WavLM(Wav2Vec2):
    attention_maps = 4  # with its bias, the gated bias and the mask

    def encode(self, clips: list[Tensor], layers: slice) -> list[Tensor]:
        """Runs the layers. They all use a bias for relative positions, whose weights the very first one holds."""
        states = [nn.utils.rnn.pad_sequence(clips, batch_first=True)]
        mask = nn.utils.rnn.pad_sequence([clip.new_ones(len(clip)) for clip in clips], batch_first=True)
        bias = None
        if layers.start:
            first: Any = self.layers[0]
            bias = first.attention.compute_bias(mask.shape[1], mask.shape[1]).repeat(len(clips), 1, 1)
        for layer in list(self.layers)[layers]:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Support for mismatched key_padding_mask")
                output, bias = layer(states[-1], attention_mask=mask, position_bias=bias)[:2]
            states.append(output)
        return states


class AudioSpectrogramTransformer(Encoder):
    """Wraps the Audio Spectrogram Transformer, whose tokens are patches of a spectrogram of fixed length.

    A frame is the mean of the patches at one time.
    """

    filters: Tensor
    window: Tensor

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.config = config = model.config
        self.embeddings = model.embeddings
        self.layers = model.layers if hasattr(model, "layers") else model.encoder.layer
        self.hop = 160 * config.time_stride
        self.max_frames = (config.max_length - config.patch_size) // config.time_stride + 1
        mels = np.log1p(np.fft.rfftfreq(512, 1 / RATE) / 700)
        edges = np.linspace(math.log1p(20 / 700), mels[-1], config.num_mel_bins + 2)
        self.register_buffer("filters", constant(triangles(mels, edges)), persistent=False)
        self.register_buffer("window", torch.hann_window(400, periodic=False), persistent=False)

    def forward(self, clip: Tensor, frames: int) -> Tensor:
        """Embeds the clip's Kaldi filter bank, padded and scaled as in training."""
        config = self.config
        settings = self.config.preprocessing
        half_patch = ((config.patch_size - 1) * 160 + 400) // 2
        windows = excerpt(clip[None], -half_patch, half_patch + (frames - 1) * self.hop)[0].unfold(0, 400, 160)
        windows = windows - windows.mean(1, keepdim=True)
        emphasised = windows - 0.97 * torch.cat((windows[:, :1], windows[:, :-1]), 1)
        bands = power(torch.fft.rfft(emphasised * self.window, 512)) @ self.filters
        logs = functional.pad(bands.clamp(min=2**-23).log(), (0, 0, 0, config.max_length - len(bands)))
        if settings.get("do_normalize", True):  # the defaults are AudioSet's
            logs = (logs - settings.get("mean", -4.2677393)) / (2 * settings.get("std", 4.5689974))
        return self.embeddings(logs[None])[0]

    def tokens(self, frames: int) -> int:
        """Returns the fixed number of tokens, however short the clip is."""
        return len(self.embeddings.position_embeddings[0])

    def as_frames(self, tokens: Tensor) -> Tensor:
        return tokens[:, 2:].unflatten(1, (-1, self.max_frames)).mean(1)  # without the two class tokens

    def encode(self, clips: list[Tensor], layers: slice) -> list[Tensor]:
        states = [torch.stack(clips)]
        for layer in list(self.layers)[layers]:
            states.append(_hidden_states(layer(states[-1])))
        return states


def _hidden_states(output: Any) -> Tensor:
    return output[0] if isinstance(output, tuple) else output


ENCODERS: dict[str, Any] = {
    "whisper": Whisper,
    "wav2vec2": Wav2Vec2,
    "hubert": Wav2Vec2,
    "wavlm": WavLM,
    "audio-spectrogram-transformer": AudioSpectrogramTransformer,
}
