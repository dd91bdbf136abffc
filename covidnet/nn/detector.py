"""A network with all that it needs to score a recording."""

import inspect
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.config import Config
from covidnet.errors import CovidnetError
from covidnet.features.extraction import frames_of
from covidnet.hardware import full_precision
from covidnet.models import MODELS
from covidnet.models.recurrent import BiLSTM, recurrence_needs_float32

# Frames in one scoring batch: what fits a CPU's cache, or keeps a GPU busy.
_CPU_FRAMES = 2**12
_GPU_FRAMES = 2**16
_MOST_FRAMES_AT_ONCE = 6000  # of one recording that is heard whole


class Detector(nn.Module):
    """Its inputs are features [frames, dim]; or, with a `frontend` (the live mode), waveforms [samples, 1]."""

    mean: Tensor
    scale: Tensor

    def __init__(
        self, config: Config, dim: int, frontend: nn.Module | None, classifier: nn.Module | None = None
    ) -> None:
        super().__init__()
        self.config, self.frontend = config, frontend
        self.classifier = MODELS.build(config.model.model_dump(), input_dim=dim) if classifier is None else classifier
        self.register_buffer("mean", torch.zeros(dim))
        self.register_buffer("scale", torch.ones(dim))

    def forward(self, chunks: Tensor, lengths: Sequence[int] | None = None) -> Tensor:
        """Logits of standardised chunks [batch, frames, dim], which are padded if they have `lengths`."""
        if recurrence_needs_float32(chunks.device) and _has_unguarded_recurrence(self.classifier):
            with torch.autocast(chunks.device.type, enabled=False):
                return self(chunks.float(), lengths)
        try:
            logits = self._classify(chunks, lengths)
        except Exception as error:  # its traceback is kept, since that leads to the faulty line
            name, shape = type(self.classifier).__name__, list(chunks.shape)
            error.add_note(f"This happened in the network {name}. Its input was [batch, frames, values] = {shape}.")
            raise
        if not isinstance(logits, Tensor) or logits.numel() != len(chunks):
            found = list(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
            raise CovidnetError(
                f"The network must give one logit for each chunk. For an input of {list(chunks.shape)}, "
                f"that is the shape [{len(chunks)}], and it gave {found}."
            )
        return logits.float().reshape(len(chunks))

    def _classify(self, chunks: Tensor, lengths: Sequence[int] | None) -> object:
        if lengths is None or min(lengths) == chunks.shape[1]:
            return self.classifier(chunks)
        if "lengths" in inspect.signature(self.classifier.forward).parameters:
            return self.classifier(chunks, lengths=torch.tensor(lengths, device="cpu"))
        # It cannot be told of padding, so each recording is repeated instead.
        steps = torch.arange(chunks.shape[1], device=chunks.device)
        steps = steps % chunks.new_tensor(lengths, dtype=torch.long)[:, None]
        return self.classifier(chunks.take_along_dim(steps[..., None], 1))

    def standardise(self, frames: Tensor) -> Tensor:
        return (frames - self.mean) / self.scale if self.config.normalise == "training" else frames

    def frames(self, inputs: np.ndarray) -> Tensor:
        tensor = torch.as_tensor(inputs, device=self.mean.device)
        return tensor if self.frontend is None else frames_of(self.frontend, [tensor[:, 0]], self.config)[0]

    @torch.no_grad()
    def fit_scaling(self, recordings: Iterable[np.ndarray]) -> None:
        sums, count = torch.zeros(2, len(self.mean), dtype=torch.float64), 0
        for frames in map(self.frames, recordings):
            precise = frames.cpu().double()  # Apple's GPUs have no float64
            sums += torch.stack((precise.sum(0), precise.square().sum(0)))
            count += len(frames)
        mean, square = sums / count
        deviation = (square - mean**2).clamp(min=0).sqrt()
        self.mean.copy_(mean)
        self.scale.copy_(torch.where(deviation > 1e-6, deviation, 1))

    @torch.no_grad()
    def score(self, recordings: Iterable[np.ndarray], stride: int | None = None) -> np.ndarray:
        """The mean probability of each recording's chunks or pieces, in float32."""
        was_training, device = self.training, self.mean.device
        self.eval()
        counts: list[int] = []
        with torch.autocast(device.type, enabled=False), full_precision():
            logits = [self(self.standardise(batch)) for batch in self._batches(recordings, stride, counts)]
        self.train(was_training)
        if not counts:
            return np.zeros(0, np.float32)
        return np.array([own.mean() for own in torch.cat(logits).sigmoid().cpu().split(counts)], np.float32)

    def _batches(self, recordings: Iterable[np.ndarray], stride: int | None, counts: list[int]) -> Iterator[Tensor]:
        """All recordings' chunks in order, in batches of bounded size. Notes each recording's count."""
        budget = _CPU_FRAMES if self.mean.device.type == "cpu" else _GPU_FRAMES
        waiting: list[Tensor] = []
        for frames in map(self.frames, recordings):
            groups = self._cut(frames, stride)
            counts.append(sum(map(len, groups)))
            for group in groups:
                # Nothing is padded, so no network's score can depend on the other recordings.
                if waiting and waiting[0].shape[1] != group.shape[1]:
                    yield torch.cat(waiting)
                    waiting = []
                size = max(1, budget // group.shape[1])
                for part in group.split(size):
                    waiting.append(part)
                    if sum(map(len, waiting)) >= size:
                        yield torch.cat(waiting)
                        waiting = []
        if waiting:
            yield torch.cat(waiting)

    def _cut(self, frames: Tensor, stride: int | None) -> list[Tensor]:
        """What the network is given of one recording, as groups [count, frames, dim]."""
        training = self.config.training
        if training.whole_recordings:
            pieces = math.ceil(len(frames) / max(_MOST_FRAMES_AT_ONCE, training.chunk_frames))
            return [piece[None] for piece in frames.tensor_split(pieces)]
        length = training.chunk_frames
        return [at_least(frames, length).unfold(0, length, stride or training.chunk_stride).transpose(1, 2)]


def _has_unguarded_recurrence(network: nn.Module) -> bool:
    """Ours keep their recurrent layers out of float16 themselves."""
    return not isinstance(network, BiLSTM) and any(isinstance(part, nn.RNNBase) for part in network.modules())


def at_least(frames: Tensor, length: int) -> Tensor:
    """A recording shorter than a chunk is repeated to fill one."""
    return frames if len(frames) >= length else torch.cat([frames] * math.ceil(length / len(frames)))[:length]


def without_downloads(config: Config) -> Config:
    """For a network whose weights will be loaded."""
    if config.model.name != "resnet":
        return config
    return config.model_copy(update={"model": config.model.model_copy(update={"pretrained": False})})
