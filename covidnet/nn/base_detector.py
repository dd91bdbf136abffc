"""What the wrappers of a network share, whether it scores whole recordings or finds events in them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.config import Config
from covidnet.features.extraction import frames_of
from covidnet.frontends.base import device_for_float64
from covidnet.hardware import full_precision
from covidnet.models.recurrent import BiLSTM, recurrence_needs_float32

_BYTES_PER_SAMPLE = 64  # that a live front-end takes


class BaseDetector(nn.Module, ABC):
    """Holds a network, the scaling of its features, and in the live mode their front-end."""

    mean: Tensor
    scale: Tensor

    def __init__(self, config: Config, dim: int, frontend: nn.Module | None, classifier: nn.Module) -> None:
        super().__init__()
        self.config = config
        self.frontend = frontend
        self.classifier = classifier
        self.register_buffer("mean", torch.zeros(dim))
        self.register_buffer("scale", torch.ones(dim))

    @property
    def has_built_in_network(self) -> bool:
        return type(self.classifier).__module__.startswith("covidnet.models.")

    def forward(self, chunks: Tensor, lengths: Sequence[int] | None = None) -> Tensor:
        """Gives the logits of standardised chunks [batch, frames, dim], which are padded if they have `lengths`."""
        if recurrence_needs_float32(chunks.device) and _has_unguarded_recurrence(self.classifier):
            with torch.autocast(chunks.device.type, enabled=False):
                return self(chunks.float(), lengths)
        try:
            logits = self._classify(chunks, lengths)
        except Exception as error:  # its traceback is kept, since that leads to the faulty line
            name = type(self.classifier).__name__
            shape = list(chunks.shape)
            error.add_note(f"This happened in the network {name}. Its input was [batch, frames, values] = {shape}.")
            raise
        return self._in_shape(logits, chunks)

    def _classify(self, chunks: Tensor, lengths: Sequence[int] | None) -> object:
        return self.classifier(chunks)

    @abstractmethod
    def _in_shape(self, logits: object, chunks: Tensor) -> Tensor:
        """Refuses what the network gave, unless it is what the target needs."""

    @abstractmethod
    def loss_of(self, loss: nn.Module, logits: Tensor, labels: Tensor) -> Tensor: ...

    @abstractmethod
    def score(self, recordings: Iterable[Any], stride: int | None = None) -> Any:
        """Gives each recording's scores."""

    @abstractmethod
    def judge(self, labels: Sequence[Any], scores: Sequence[Any], may_learn: bool) -> tuple[float, float]:
        """Gives the headline metric and the loss of whole recordings. It `may_learn` thresholds from them first."""

    def standardise(self, frames: Tensor) -> Tensor:
        return (frames - self.mean) / self.scale if self.config.is_scaled_by_training else frames

    def frames(self, inputs: np.ndarray) -> Tensor:
        tensor = torch.as_tensor(inputs, device=self.mean.device)
        return tensor if self.frontend is None else frames_of(self.frontend, [tensor[:, 0]], self.config)[0]

    @torch.no_grad()
    def fit_scaling(self, recordings: Iterable[np.ndarray], device: torch.device) -> None:
        """Learns the mean and the scale of each feature. The work is done on `device`."""
        original_device = self.mean.device
        sums = torch.zeros(2, len(self.mean), dtype=torch.float64)
        count = 0
        self.to(device)
        with full_precision():
            for frames in self._frames_of_each(recordings):
                precise = frames.to(device_for_float64(frames.device)).double()
                sums = sums.to(precise.device) + torch.stack((precise.sum(0), precise.square().sum(0)))
                count += len(frames)
        self.to(original_device)
        mean, square = sums / count
        deviation = (square - mean**2).clamp(min=0).sqrt()
        self.mean.copy_(mean)
        self.scale.copy_(torch.where(deviation > 1e-6, deviation, 1))

    def _frames_of_each(self, recordings: Iterable[np.ndarray]) -> Iterator[Tensor]:
        """Gives each recording's frames. On a GPU, a live front-end takes several recordings at once."""
        if self.frontend is None or not is_gpu(self.mean.device):
            yield from map(self.frames, recordings)
            return
        waveforms = (torch.as_tensor(recording[:, 0], device=self.mean.device) for recording in recordings)
        for batch in batches_within(waveforms, self.config.resources.batch_memory_mb * 2**20 // _BYTES_PER_SAMPLE):
            yield from frames_of(self.frontend, batch, self.config)


def is_gpu(device: torch.device) -> bool:
    return device.type != "cpu"


def batches_within(sequences: Iterable[Tensor], budget: int) -> Iterator[list[Tensor]]:
    """Groups sequences in order, so that a batch has at most `budget` rows once it is padded to its longest."""
    batch: list[Tensor] = []
    longest = 0
    for sequence in sequences:
        if batch and max(longest, len(sequence)) * (len(batch) + 1) > budget:
            yield batch
            batch, longest = [], 0
        batch.append(sequence)
        longest = max(longest, len(sequence))
    if batch:
        yield batch


def _has_unguarded_recurrence(network: nn.Module) -> bool:
    """Tells whether a recurrent layer could run in float16. Our own networks prevent that themselves."""
    return not isinstance(network, BiLSTM) and any(isinstance(part, nn.RNNBase) for part in network.modules())
