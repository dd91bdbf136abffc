"""Layers of a pretrained encoder as a front-end."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn

from covidnet.frontends.base import Frontend, require
from covidnet.frontends.blocks import block_elements
from covidnet.frontends.encoder_files import load_encoder, snapshot
from covidnet.frontends.encoders import RATE, upsampler

_SPEEDS_AT_4_KHZ = {"auto": 2, "stethoscope": 4}


class _Piece(NamedTuple):
    """Locates a stretch of one clip that the encoder takes at once."""

    row: int
    first_frame: int
    frames: int


def _cut_into_pieces(frames: list[int], max_frames: int) -> list[_Piece]:
    """Cuts each clip into as few pieces as fit the encoder's window, of about equal length."""
    pieces = []
    for row, total in enumerate(frames):
        count = math.ceil(total / max_frames)
        size = math.ceil(total / count)
        for first in range(0, total, size):
            pieces.append(_Piece(row, first, min(size, total - first)))
    return pieces


class Pretrained(Frontend):
    """The outputs of chosen layers of a pretrained encoder. It needs the `pretrained` extra.

    Whisper, wav2vec 2.0, HuBERT and WavLM give a frame every 20 ms, and take a recording over 30 s
    in equal pieces. The Audio Spectrogram Transformer gives one every 100 ms, and takes pieces of
    10 s. Layers above the highest one chosen are not computed.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz. It must be 16000, or 8000 or 4000, which are upsampled.
        model: A Hugging Face name, which is downloaded on first use; a folder that holds a model;
            or a file with the bytes of `snapshot`.
        layers: The number of a layer, or several, whose outputs are put side by side. Layer 0 is
            what enters the first transformer layer.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.
        trainable_layers: How many transformer layers are fine-tuned with the model, counted down
            from the highest one chosen. The rest stay frozen.
        speed: Plays the sound 2 or 4 times as fast, if its rate is that much under 16000. That lifts
            a stethoscope's sound towards the range of speech, and saves as much time. At 4000 Hz,
            `stethoscope` is 4 and `auto` is 2; at other rates both are 1.

    Returns:
        A call gives features [batch, frames, dim] and each clip's frame count [batch], as
        `Frontend` describes. `dim` is the encoder's width, times the number of layers chosen, times
        `deltas + 1`.

    Examples:
        A tiny Whisper with random weights stands in for a real one.

        >>> import tempfile, torch, transformers
        >>> config = transformers.WhisperConfig(d_model=12, encoder_layers=2, decoder_layers=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     transformers.WhisperModel(config).save_pretrained(folder)
        ...     frontend = Pretrained(model=folder, layers=[1, 2])
        >>> features, frames = frontend(torch.zeros(1, 16000))
        >>> features.shape
        torch.Size([1, 51, 24])
    """

    sample_rates = (RATE, RATE)
    batch_bytes = 2**29  # for the encoder's layers; covidnet sets it to `resources.batch_memory_mb`

    def __init__(
        self,
        sample_rate: int = RATE,
        *,
        model: str = "openai/whisper-tiny",
        layers: int | Sequence[int] = 1,
        deltas: int = 0,
        trainable_layers: int = 0,
        speed: Literal[1, 2, 4, "auto", "stethoscope"] = 1,
    ) -> None:
        require(
            sample_rate in (RATE, RATE // 2, RATE // 4),
            f"It needs sound at {RATE} Hz, or a half or a quarter of that, found {sample_rate}. "
            f"Set audio.sample_rate={RATE}.",
        )
        speeds_by_name = _SPEEDS_AT_4_KHZ if sample_rate == RATE // 4 else {}
        speedup = speeds_by_name.get(speed, 1) if isinstance(speed, str) else speed
        playback_rate = sample_rate * speedup
        require(playback_rate <= RATE, f"speed={speed} needs a lower rate. Set audio.sample_rate={RATE // speedup}.")
        chosen = [layers] if isinstance(layers, int) else list(layers)
        require(bool(chosen) and min(chosen) >= 0, f"layers are counted from 0, found {chosen}.")
        depth = max(chosen)
        require(0 <= trainable_layers <= depth, f"trainable_layers is from 0 to {depth}, found {trainable_layers}.")
        stem = load_encoder(model, depth)
        super().__init__(sample_rate, stem.config.hidden_size * len(chosen), deltas, stem.hop * playback_rate // RATE)
        self.upsample = nn.Identity() if playback_rate == RATE else upsampler(playback_rate)
        self.chosen = chosen
        self.stem = stem.requires_grad_(False).eval()
        stem.layers[depth - trainable_layers :].requires_grad_(True)
        digest = hashlib.sha256()
        for weight in stem.state_dict().values():
            digest.update(weight.contiguous().numpy().data)
        self.fingerprint = digest.hexdigest()[:32]

    def train(self, mode: bool = True) -> "Pretrained":
        """Stays in evaluation mode, so that dropout is off even in fine-tuned layers."""
        return super().train(False)

    def snapshot(self) -> bytes:
        """Returns the layers in use, as the bytes of a file that `model` can name."""
        return snapshot(self.stem)

    def _analyse_batch(self, waveforms: Tensor, samples: list[int], frames: list[int]) -> Tensor:
        pieces = _cut_into_pieces(frames, self.stem.max_frames)
        static_dim = self.dim // (self.deltas + 1)
        batch = waveforms.new_zeros(len(samples), self.count_frames(waveforms.shape[1]), static_dim)
        for group in self._groups_that_fit(pieces, block_elements(waveforms) // 512):
            inputs = []
            for row, first, count in group:
                stop = min((first + count) * self.hop, samples[row])
                inputs.append(self.stem(self.upsample(waveforms[row, first * self.hop : stop]), count))
            states = self.stem.encode(inputs)
            chosen = torch.cat([states[layer] for layer in self.chosen], 2)
            for (row, first, count), values in zip(group, chosen, strict=True):
                batch[row, first : first + count] = values[:count]
        return batch

    def _groups_that_fit(self, pieces: list[_Piece], max_frames: int) -> Iterator[list[_Piece]]:
        """Yields groups of pieces that fit both `max_frames` and `batch_bytes`.

        Attention's memory grows with the square of a piece's length, so frames alone do not bound it.
        """
        for indices in self._groups([piece.frames for piece in pieces], max_frames):
            size = max(1, self.batch_bytes // self.stem.clip_bytes(pieces[indices[0]].frames))
            for first in range(0, len(indices), size):
                yield [pieces[index] for index in indices[first : first + size]]
