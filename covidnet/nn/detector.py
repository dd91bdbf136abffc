"""A network with all that it needs to score a recording."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.config import Config
from covidnet.errors import CovidnetError
from covidnet.features.extraction import frames_of
from covidnet.hardware import full_precision
from covidnet.models import MODELS
from covidnet.models.recurrent import BiLSTM, autocast_would_use_float16

# Frames in one scoring batch: what fits a CPU's cache, or keeps a GPU busy.
_CPU_FRAMES = 2**12
_GPU_FRAMES = 2**16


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

    def forward(self, chunks: Tensor) -> Tensor:
        """Logits of standardised chunks [batch, frames, dim]."""
        if autocast_would_use_float16(chunks.device) and _has_unguarded_recurrence(self.classifier):
            with torch.autocast("cuda", enabled=False):
                return self(chunks.float())
        logits = self.classifier(chunks)
        if not isinstance(logits, Tensor) or logits.numel() != len(chunks):
            found = list(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
            raise CovidnetError(f"The network must give one logit for each chunk of {list(chunks.shape)}, not {found}.")
        return logits.float().reshape(len(chunks))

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
        """The mean probability of each recording's chunks, in float32."""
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
        length, stride = self.config.training.chunk_frames, stride or self.config.training.chunk_stride
        size = max(1, (_CPU_FRAMES if self.mean.device.type == "cpu" else _GPU_FRAMES) // length)
        waiting: list[Tensor] = []
        for frames in map(self.frames, recordings):
            chunks = at_least(frames, length).unfold(0, length, stride).transpose(1, 2)
            counts.append(len(chunks))
            for part in chunks.split(size):
                waiting.append(part)
                if sum(map(len, waiting)) >= size:
                    yield torch.cat(waiting)
                    waiting = []
        if waiting:
            yield torch.cat(waiting)


def _has_unguarded_recurrence(network: nn.Module) -> bool:
    """Ours keep their recurrent layers out of float16 themselves."""
    return not isinstance(network, BiLSTM) and any(isinstance(part, nn.RNNBase) for part in network.modules())


def at_least(frames: Any, length: int) -> Any:
    """A recording shorter than a chunk is repeated to fill one."""
    return frames if len(frames) >= length else frames[[index % len(frames) for index in range(length)]]


def without_downloads(config: Config) -> Config:
    """For a network whose weights will be loaded."""
    if config.model.name != "resnet":
        return config
    return config.model_copy(update={"model": config.model.model_copy(update={"pretrained": False})})
