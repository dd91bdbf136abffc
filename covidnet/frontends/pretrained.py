"""Layers of a pretrained encoder as a front-end."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor, nn

from covidnet.frontends.any_encoder import AnyEncoder
from covidnet.frontends.base import Frontend, require
from covidnet.frontends.blocks import block_elements
from covidnet.frontends.embedding import Embedder, weights_digest
from covidnet.frontends.encoder_files import load_encoder, snapshot
from covidnet.frontends.encoders import ENCODERS, RATE, resampler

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

    It takes any audio model that `transformers` loads, through that model's own feature extractor, in
    pieces of up to 10 s. If its tokens follow time, they are the frames; else a piece gives one frame.

    Five kinds run in batches, skip the layers above the highest one chosen, and can be fine-tuned.
    Whisper, wav2vec 2.0, HuBERT and WavLM give a frame every 20 ms, and take pieces of 30 s. The
    Audio Spectrogram Transformer gives one every 100 ms.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz, which are resampled to the model's. For the five
            kinds it must be 16000, 8000 or 4000.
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
    resident_bytes = 0  # for the frozen layers' states in fine-tuning; from `resources.resident_features_mb`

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
        speeds_by_name = _SPEEDS_AT_4_KHZ if sample_rate == RATE // 4 else {}
        speedup = speeds_by_name.get(speed, 1) if isinstance(speed, str) else speed
        playback_rate = sample_rate * speedup
        chosen = [layers] if isinstance(layers, int) else list(layers)
        require(bool(chosen) and min(chosen) >= 0, f"layers are counted from 0, found {chosen}.")
        depth = max(chosen)
        require(0 <= trainable_layers <= depth, f"trainable_layers is from 0 to {depth}, found {trainable_layers}.")
        stem = load_encoder(model, chosen).requires_grad_(False).eval()
        require(
            speedup == 1 or playback_rate <= stem.rate,
            f"speed={speed} needs a lower rate. Set audio.sample_rate={stem.rate // speedup}.",
        )
        upsample = nn.Identity() if playback_rate == stem.rate else resampler(playback_rate, stem.rate)
        embedder = None
        if isinstance(stem, AnyEncoder):
            require(not trainable_layers, f"trainable_layers is for these kinds of model: {', '.join(ENCODERS)}.")
            embedder = _embedder(stem, upsample, playback_rate)
            width, hop = embedder.width, embedder.hop
        else:
            require(
                sample_rate in (RATE, RATE // 2, RATE // 4),
                f"It needs sound at {RATE} Hz, or a half or a quarter of that, found {sample_rate}. "
                f"Set audio.sample_rate={RATE}.",
            )
            stem.layers[depth - trainable_layers :].requires_grad_(True)
            width, hop = stem.config.hidden_size * len(chosen), stem.hop * playback_rate // RATE
        super().__init__(sample_rate, width, deltas, hop)
        self.upsample = upsample
        self.chosen = chosen
        self.stem: Any = stem
        self.embedder = embedder
        self.frozen_layers = depth - trainable_layers
        self.fingerprint = weights_digest(stem)
        self._frozen_states: dict[tuple[bytes, int], Tensor] = {}
        self._bytes_remembered = 0

    def train(self, mode: bool = True) -> "Pretrained":
        """Stays in evaluation mode, so that dropout is off even in fine-tuned layers."""
        return super().train(False)

    def snapshot(self) -> bytes:
        """Returns the layers in use, as the bytes of a file that `model` can name."""
        return snapshot(self.stem)

    def _analyse_batch(self, waveforms: Tensor, samples: list[int], frames: list[int]) -> Tensor:
        total = self.count_frames(waveforms.shape[1])
        if self.embedder:
            return self.embedder.of_batch(waveforms, samples, frames, total)
        pieces = _cut_into_pieces(frames, self.stem.max_frames)
        batch = waveforms.new_zeros(len(samples), total, self.dim // (self.deltas + 1))
        for group in self._groups_that_fit(pieces, block_elements(waveforms) // 512):
            clips = [
                (waveforms[row, first * self.hop : min((first + count) * self.hop, samples[row])], count)
                for row, first, count in group
            ]
            states = self._states(clips)
            chosen = torch.cat([self.stem.as_frames(states[layer]) for layer in self.chosen], 2)
            for (row, first, count), values in zip(group, chosen, strict=True):
                batch[row, first : first + count] = values[:count]
        return batch

    def _states(self, clips: list[tuple[Tensor, int]]) -> dict[int, Tensor]:
        """Gives the layers' states for clips, each with its number of frames."""
        if self.frozen_layers == len(self.stem.layers):
            tokens = [self.stem(self.upsample(clip), frames) for clip, frames in clips]
            return dict(enumerate(self.stem.encode(tokens, slice(None))))
        needed = [*(layer for layer in self.chosen if layer < self.frozen_layers), self.frozen_layers]
        frozen = [self._frozen(clip, frames, needed) for clip, frames in clips]
        tuned = self.stem.encode([states[:, -1] for states in frozen], slice(self.frozen_layers, None))
        padded = nn.utils.rnn.pad_sequence(frozen, batch_first=True).unbind(2)
        return dict(zip(needed, padded, strict=True)) | dict(enumerate(tuned, self.frozen_layers))

    def _frozen(self, clip: Tensor, frames: int, layers: list[int]) -> Tensor:
        """Gives frozen layers' states as [tokens, layers, width]. Training meets a clip often, so they are kept."""
        key = hashlib.sha256(clip.detach().cpu().numpy().tobytes()).digest(), frames
        if key in self._frozen_states:
            return self._frozen_states[key].to(clip.device)
        states = self.stem.encode([self.stem(self.upsample(clip), frames)], slice(self.frozen_layers))
        stacked = torch.stack([states[layer][0].detach() for layer in layers], 1)
        if self._bytes_remembered + stacked.nbytes <= self.resident_bytes:
            self._frozen_states[key] = stacked.cpu()
            self._bytes_remembered += stacked.nbytes
        return stacked

    def _groups_that_fit(self, pieces: list[_Piece], max_frames: int) -> Iterator[list[_Piece]]:
        """Yields groups of pieces that fit both `max_frames` and `batch_bytes`.

        Attention's memory grows with the square of a piece's length, so frames alone do not bound it.
        """
        for indices in self._groups([piece.frames for piece in pieces], max_frames):
            size = max(1, self.batch_bytes // self.stem.clip_bytes(pieces[indices[0]].frames))
            for first in range(0, len(indices), size):
                yield [pieces[index] for index in indices[first : first + size]]


def _embedder(stem: AnyEncoder, upsample: nn.Module, rate: int) -> Embedder:
    try:
        return Embedder(nn.Sequential(upsample, stem), rate, stem.seconds)
    except (RuntimeError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(
            f"This '{stem.config.model_type}' model does not run on what its feature extractor gives ({error}). "
            "Wrap it in a module of your own, for frontend.name=embedding."
        ) from error
