"""A network with all that it needs to score a recording."""

import copy
import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.config import Config
from covidnet.files import write_whole
from covidnet.models import MODELS
from covidnet.pipeline.features import frames_of, full_precision
from covidnet.runs import FoldFolder

# Frames in one scoring batch: what fits a CPU's cache, or keeps a GPU busy.
_CPU_FRAMES = 2**12
_GPU_FRAMES = 2**16


class Detector(nn.Module):
    """Its inputs are features [frames, dim]; or, with a `frontend` (the live mode), waveforms [samples, 1]."""

    mean: Tensor
    scale: Tensor

    def __init__(self, config: Config, dim: int, frontend: nn.Module | None, fresh: bool = True) -> None:
        """Unless `fresh`, stored weights will follow, so none are downloaded."""
        super().__init__()
        self.config, self.frontend = config, frontend
        spec = config.model.model_dump()
        if not fresh and spec["name"] == "resnet":
            spec["pretrained"] = False
        self.classifier = MODELS.build(spec, input_dim=dim)
        self.register_buffer("mean", torch.zeros(dim))
        self.register_buffer("scale", torch.ones(dim))

    def forward(self, chunks: Tensor) -> Tensor:
        """Logits of standardised chunks [batch, frames, dim]."""
        return self.classifier(chunks).float().reshape(len(chunks))

    def standardise(self, frames: Tensor) -> Tensor:
        return (frames - self.mean) / self.scale if self.config.normalise == "training" else frames

    def frames(self, inputs: np.ndarray) -> Tensor:
        tensor = torch.as_tensor(inputs, device=self.mean.device)
        return tensor if self.frontend is None else frames_of(self.frontend, [tensor[:, 0]], self.config)[0]

    @torch.no_grad()
    def fit_scaling(self, recordings: Iterable[np.ndarray]) -> None:
        sums, count = torch.zeros(2, len(self.mean), dtype=torch.float64, device=self.mean.device), 0
        for frames in map(self.frames, recordings):
            sums += torch.stack((frames.double().sum(0), frames.double().square().sum(0)))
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


def at_least(frames: Any, length: int) -> Any:
    """A recording shorter than a chunk is repeated to fill one."""
    return frames if len(frames) >= length else frames[[index % len(frames) for index in range(length)]]


def load_detector(config: Config, frontend: Any, folder: FoldFolder) -> Detector:
    weights = load_tensors(folder.weights)
    own = copy.deepcopy(frontend) if config.training.features == "live" else None
    detector = Detector(config, len(weights["mean"]), own, fresh=False)
    detector.load_state_dict(weights)
    return detector


def save_tensors(path: Path, content: dict[str, Any]) -> None:
    # Through memory, since torch reports a failed write as its own error, without the cause.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_whole(path, buffer.getvalue())


def load_tensors(path: Path) -> dict[str, Any]:
    return torch.load(path, map_location="cpu", weights_only=True)
