"""Early layers of a pretrained speech encoder, frozen."""

import hashlib
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from covidnet.errors import examples, import_extra
from covidnet.frontends.base import Frontend, block_elements, require
from covidnet.frontends.encoders import HOP, RATE, STEMS

_WINDOW_FRAMES = 1500  # Whisper's 30 s; it also bounds attention's memory


class _Piece(NamedTuple):
    """A stretch of one clip that the encoder takes at once."""

    row: int
    first_frame: int
    frames: int


def _cut_into_pieces(frames: list[int]) -> list[_Piece]:
    """Each clip in as few pieces as fit the encoder's window, of about equal length."""
    pieces = []
    for row, total in enumerate(frames):
        count = math.ceil(total / _WINDOW_FRAMES)
        size = math.ceil(total / count)
        for first in range(0, total, size):
            pieces.append(_Piece(row, first, min(size, total - first)))
    return pieces


class Pretrained(Frontend):
    """The outputs of chosen layers of a pretrained speech encoder, Whisper or wav2vec 2.0.

    The encoder is frozen, and gives a frame every 20 ms. Only the layers and the length needed are
    computed; a recording over 30 s goes in equal pieces. It needs the `pretrained` extra.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz. It must be 16000.
        model: A Hugging Face name, which is downloaded on first use; a folder that holds a model;
            or a file with the bytes of `snapshot`.
        layers: The number of a layer, or several, whose outputs are put side by side. Layer 0 is
            what enters the first transformer layer.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, dim] and each clip's frame count [batch], as
        `Frontend` describes. `dim` is the encoder's width, times the number of layers chosen, times
        `deltas + 1`.

    Example:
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

    def __init__(
        self,
        sample_rate: int = RATE,
        *,
        model: str = "openai/whisper-tiny",
        layers: int | Sequence[int] = 1,
        deltas: int = 0,
    ) -> None:
        require(
            sample_rate == RATE,
            f"It needs sound at {RATE} Hz, found {sample_rate}. Set audio.sample_rate={RATE}.",
        )
        chosen = [layers] if isinstance(layers, int) else list(layers)
        require(bool(chosen) and min(chosen) >= 0, f"layers are counted from 0, found {chosen}.")
        stem = _load(model, max(chosen))
        super().__init__(sample_rate, stem.config.hidden_size * len(chosen), deltas, HOP)
        self.chosen = chosen
        self.stem = stem.requires_grad_(False).eval()
        content = hashlib.sha256()
        for weight in stem.state_dict().values():
            content.update(weight.contiguous().numpy().data)
        self.fingerprint = content.hexdigest()[:32]

    def train(self, mode: bool = True) -> "Pretrained":
        """Frozen, so dropout stays off."""
        return super().train(False)

    def snapshot(self) -> bytes:
        """The layers in use, as a file that `model` can name."""
        content = io.BytesIO()
        torch.save(
            {"config": self.stem.config.to_json_string(use_diff=False), "weights": self.stem.state_dict()},
            content,
        )
        return content.getvalue()

    def _analyse_batch(self, waveforms: Tensor, samples: list[int], frames: list[int]) -> Tensor:
        pieces = _cut_into_pieces(frames)
        static_dim = self.dim // (self.deltas + 1)
        batch = waveforms.new_zeros(len(samples), self.count_frames(waveforms.shape[1]), static_dim)
        for indices in self._groups([piece.frames for piece in pieces], block_elements(waveforms) // 512):
            group = [pieces[index] for index in indices]
            inputs = []
            for row, first, count in group:
                stop = min((first + count) * HOP, samples[row])
                inputs.append(self.stem(waveforms[row, first * HOP : stop], count))
            for (row, first, count), values in zip(group, self._encode(inputs), strict=True):
                batch[row, first : first + count] = values[:count]
        return batch

    def _encode(self, inputs: list[Tensor]) -> Tensor:
        states = [nn.utils.rnn.pad_sequence(inputs, batch_first=True)]
        batch, width, _ = states[0].shape
        mask = None
        if len(inputs[-1]) < width:
            mask = nn.utils.rnn.pad_sequence([own.new_zeros(len(own)) for own in inputs], True, -torch.inf)
            mask = mask[:, None, None].expand(batch, 1, width, width)
        for layer in self.stem.layers:
            output = layer(states[-1], attention_mask=mask)
            states.append(output[0] if isinstance(output, tuple) else output)
        return torch.cat([states[layer] for layer in self.chosen], 2)


def _load(model: str, depth: int) -> Any:
    transformers = import_extra("transformers", "pretrained")
    transformers.logging.set_verbosity_error()  # it would list the layers that are left out on purpose
    transformers.logging.disable_progress_bar()
    try:
        stored = _read_snapshot(model) if Path(model).is_file() else None
        if stored:
            config = transformers.AutoConfig.for_model(**json.loads(stored["config"]))
        else:
            config = transformers.AutoConfig.from_pretrained(model)
        require(
            config.model_type in STEMS,
            f"It is a '{config.model_type}' model; expected one of {', '.join(STEMS)}.",
        )
        require(depth <= config.num_hidden_layers, f"It has layers 0 to {config.num_hidden_layers}, not {depth}.")
        kind = STEMS[config.model_type]
        kind.shorten(config, depth)
        if stored:
            stem = kind(transformers.AutoModel.from_config(config, dtype=torch.float32))
            _load_snapshot(stem, stored["weights"], depth)
            return stem
        whole, loading = transformers.AutoModel.from_pretrained(
            model, config=config, dtype=torch.float32, output_loading_info=True, ignore_mismatched_sizes=True
        )
        stem = kind(whole)
        _require_loaded(stem, whole, loading)
        return stem
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cannot use '{model}', as a folder or a Hugging Face name. {str(error).splitlines()[0]}"
        ) from error


def _read_snapshot(path: str) -> dict[str, Any]:
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
        return {"config": stored["config"], "weights": stored["weights"]}
    except Exception as error:
        raise ValueError("It is a file, and not an encoder that a run has kept; or it is damaged.") from error


def _load_snapshot(stem: nn.Module, weights: dict[str, Tensor], depth: int) -> None:
    needed = stem.state_dict()
    wrong = [name for name, weight in needed.items() if name not in weights or weights[name].shape != weight.shape]
    # A snapshot may hold more layers than are asked for.
    spare = [name for name in weights if name.startswith("layers.") and int(name.split(".")[1]) >= depth]
    _refuse_weights([*wrong, *(set(weights) - set(needed) - set(spare))])
    stem.load_state_dict({name: weights[name] for name in needed})


def _require_loaded(stem: nn.Module, whole: nn.Module, loading: dict[str, Any]) -> None:
    """transformers fills what it cannot find with random weights, and drops what it has no place for."""
    parts = {part for part in stem.modules() if not isinstance(part, nn.ModuleList)}
    used = tuple(f"{name}." for name, part in whole.named_modules() if part in parts)
    mismatched = [name for name, *_ in loading["mismatched_keys"]]
    names = [*loading["missing_keys"], *mismatched, *loading["unexpected_keys"]]
    plain = [name.removeprefix(f"{whole.base_model_prefix}.") for name in names]
    _refuse_weights([name for name in plain if name.startswith(used)])


def _refuse_weights(names: list[str]) -> None:
    require(
        not names,
        f"Its weights do not match its architecture: {len(names)} are missing, spare or of another size "
        f"({examples(sorted(names))}).",
    )
