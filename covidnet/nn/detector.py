"""Wraps a network with all that it needs to score a recording."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from covidnet.config import Config
from covidnet.errors import CovidnetError
from covidnet.hardware import full_precision
from covidnet.nn.base_detector import BaseDetector, batches_within, is_gpu
from covidnet.nn.networks import build_network, takes_lengths
from covidnet.resources import in_groups
from covidnet.stats.number_metrics import stretching_line
from covidnet.targets import BINARY, Target, for_whole_samples

# Frames in one scoring batch: what fits a CPU's cache, or keeps a GPU busy.
_CPU_FRAMES = 2**12
_GPU_FRAMES = 2**16
MOST_FRAMES_AT_ONCE = 6000  # of one recording that a network takes whole
_VALUES_TO_SORT = 2**26  # of the recordings that wait on a GPU for others of their length


class Detector(BaseDetector):
    """Scores features [frames, dim]; or, with a `frontend` (the live mode), waveforms [samples, 1]."""

    label_scaling: Tensor | None  # the centre and the spread of labels that are standardised

    def __init__(
        self,
        config: Config,
        dim: int,
        frontend: nn.Module | None,
        classifier: nn.Module | None = None,
        target: Target = BINARY,
    ) -> None:
        super().__init__(
            config, dim, frontend, build_network(config, dim, target) if classifier is None else classifier
        )
        self.target = for_whole_samples(target)
        self.fit_label_scaling(np.zeros(0))

    def _in_shape(self, logits: object, chunks: Tensor) -> Tensor:
        expected = [len(chunks), *self.target.output_shape]
        if not isinstance(logits, Tensor) or logits.numel() != math.prod(expected):
            actual = list(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
            each = "chunk and class" if self.target.output_shape else "chunk"
            raise CovidnetError(
                f"The network must give one logit for each {each}. For an input "
                f"of {list(chunks.shape)}, that is the shape {expected}, and it gave {actual}."
            )
        return logits.float().reshape(expected)

    def _classify(self, chunks: Tensor, lengths: Sequence[int] | None) -> object:
        if lengths is None or min(lengths) == chunks.shape[1]:
            return self.classifier(chunks)
        if takes_lengths(self.classifier):
            return self.classifier(chunks, lengths=torch.as_tensor(lengths, device="cpu"))
        # It cannot take the lengths, so each recording is repeated instead.
        steps = torch.arange(chunks.shape[1], device=chunks.device)
        steps = steps % chunks.new_tensor(lengths, dtype=torch.long)[:, None]
        return self.classifier(chunks.take_along_dim(steps[..., None], 1))

    def fit_label_scaling(self, labels: np.ndarray) -> None:
        scaling = self.target.label_scaling(labels)
        self.register_buffer("label_scaling", None if scaling is None else torch.tensor(scaling))

    def stretch_scores(self, recordings: Iterable[np.ndarray], labels: np.ndarray) -> None:
        """Changes the labels' scaling, so that the scores of these recordings get their labels' mean and spread."""
        assert self.label_scaling is not None
        shift, slope = stretching_line(self.target.to_estimator(self.score(recordings)), labels)
        self.label_scaling *= slope
        self.label_scaling[0] += shift

    def loss_of(self, loss: nn.Module, logits: Tensor, labels: Tensor) -> Tensor:
        if self.label_scaling is not None:
            labels = (labels - self.label_scaling[0]) / self.label_scaling[1]
        return loss(logits, self.target.labels_for_loss(labels, logits)).mean()

    def judge(self, labels: Sequence[Any], scores: Sequence[Any], may_learn: bool) -> tuple[float, float]:
        arrays = self.target.from_batch(np.array(labels)), np.array(scores)
        return self.target.headline_value(*arrays), self.target.validation_loss(*arrays)

    def link(self, logits: Tensor) -> Tensor:
        """Turns logits into scores."""
        if self.label_scaling is not None:
            logits = self.label_scaling[0] + self.label_scaling[1] * logits
        return self.target.link(logits)

    @torch.no_grad()
    def score(self, recordings: Iterable[np.ndarray], stride: int | None = None) -> np.ndarray:
        """Gives the mean score of each recording's chunks or pieces, in float32."""
        was_training = self.training
        device = self.mean.device
        self.eval()
        counts: list[int] = []
        groups = self._chunk_groups(recordings, stride, counts)
        is_by_length = self.config.training.whole_recordings and is_gpu(device)
        with torch.autocast(device.type, enabled=False), full_precision():
            logits = list(self._logits_by_length(groups) if is_by_length else self._logits_in_order(groups))
        self.train(was_training)
        if not counts:
            return np.zeros((0, *self.target.output_shape), np.float32)
        scores_by_recording = self.link(torch.cat(logits)).cpu().split(counts)
        return torch.stack([scores.mean(0) for scores in scores_by_recording]).numpy()

    def _chunk_groups(
        self, recordings: Iterable[np.ndarray], stride: int | None, counts: list[int]
    ) -> Iterator[Tensor]:
        """Gives all recordings' chunks in order, and appends each recording's number of chunks to `counts`."""
        for frames in self._frames_of_each(recordings):
            groups = self._cut(frames, stride)
            counts.append(sum(map(len, groups)))
            yield from groups

    def _logits_in_order(self, groups: Iterable[Tensor]) -> Iterator[Tensor]:
        """Runs the network on batches of bounded size. Nothing is padded, so no score depends on other recordings."""
        budget = _GPU_FRAMES if is_gpu(self.mean.device) else _CPU_FRAMES
        waiting: list[Tensor] = []
        for group in groups:
            if waiting and waiting[0].shape[1] != group.shape[1]:
                yield self(self.standardise(torch.cat(waiting)))
                waiting = []
            size = max(1, budget // group.shape[1])
            for part in group.split(size):
                waiting.append(part)
                if sum(map(len, waiting)) >= size:
                    yield self(self.standardise(torch.cat(waiting)))
                    waiting = []
        if waiting:
            yield self(self.standardise(torch.cat(waiting)))

    def _logits_by_length(self, groups: Iterable[Tensor]) -> Iterator[Tensor]:
        """Runs the network on batches of recordings of similar length, and gives the logits in the original order.

        Whole recordings differ in length, so in order each would be a batch of its own, and leave a GPU idle. Only our
        own networks are known to ignore padding. Any other network gets batches of equal lengths.
        """
        may_pad = self.has_built_in_network and takes_lengths(self.classifier)
        for window in in_groups((group[0] for group in groups), torch.numel, _VALUES_TO_SORT):
            order = sorted(range(len(window)), key=lambda index: -len(window[index]))
            longest_first = [window[index] for index in order]
            if may_pad:
                buckets = [longest_first]
            else:
                buckets = [list(bucket) for _, bucket in itertools.groupby(longest_first, len)]
            logits = []
            for bucket in buckets:
                for batch in batches_within(bucket, _GPU_FRAMES):
                    padded = pad_sequence(batch, batch_first=True)
                    logits.append(self(self.standardise(padded), [len(frames) for frames in batch]))
            yield torch.cat(logits)[np.argsort(order).tolist()]

    def _cut(self, frames: Tensor, stride: int | None) -> list[Tensor]:
        """Cuts one recording into the network's inputs, as groups [count, frames, dim]."""
        training = self.config.training
        if training.whole_recordings:
            if training.loop_short:
                frames = repeat_to_length(frames, training.chunk_length)
            pieces = math.ceil(len(frames) / max(MOST_FRAMES_AT_ONCE, training.chunk_length))
            return [piece[None] for piece in frames.tensor_split(pieces)]
        length = training.chunk_length
        return [repeat_to_length(frames, length).unfold(0, length, stride or training.chunk_stride).transpose(1, 2)]


def repeat_to_length(frames: Tensor, length: int) -> Tensor:
    """Repeats a recording that is shorter than `length`. A longer one stays as it is."""
    if len(frames) >= length:
        return frames
    return torch.cat([frames] * math.ceil(length / len(frames)))[:length]


def without_downloads(config: Config) -> Config:
    """Turns off pretrained weights, for a network whose weights will be loaded from a file."""
    if config.model.name != "resnet":
        return config
    return config.model_copy(update={"model": config.model.model_copy(update={"pretrained": False})})
