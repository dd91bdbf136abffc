"""Wraps a network with all that it needs to score a recording."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from covidnet.config import Config
from covidnet.errors import CovidnetError
from covidnet.features.extraction import frames_of
from covidnet.frontends.base import device_for_float64
from covidnet.hardware import full_precision
from covidnet.models.recurrent import BiLSTM, recurrence_needs_float32
from covidnet.nn.networks import build_network, takes_lengths
from covidnet.resources import in_groups
from covidnet.stats.number_metrics import stretching_line
from covidnet.targets import BINARY, Target

# Frames in one scoring batch: what fits a CPU's cache, or keeps a GPU busy.
_CPU_FRAMES = 2**12
_GPU_FRAMES = 2**16
MOST_FRAMES_AT_ONCE = 6000  # of one recording that a network takes whole
_VALUES_TO_SORT = 2**26  # of the recordings that wait on a GPU for others of their length
_BYTES_PER_SAMPLE = 64  # that a live front-end takes


class Detector(nn.Module):
    """Scores features [frames, dim]; or, with a `frontend` (the live mode), waveforms [samples, 1]."""

    mean: Tensor
    scale: Tensor
    label_scaling: Tensor | None  # the centre and the spread of labels that are standardised

    def __init__(
        self,
        config: Config,
        dim: int,
        frontend: nn.Module | None,
        classifier: nn.Module | None = None,
        target: Target = BINARY,
    ) -> None:
        super().__init__()
        self.config = config
        self.frontend = frontend
        self.target = target
        self.classifier = build_network(config, dim, target) if classifier is None else classifier
        self.register_buffer("mean", torch.zeros(dim))
        self.register_buffer("scale", torch.ones(dim))
        self.fit_label_scaling(np.zeros(0))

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

    def standardise(self, frames: Tensor) -> Tensor:
        return (frames - self.mean) / self.scale if self.config.is_scaled_by_training else frames

    def fit_label_scaling(self, labels: np.ndarray) -> None:
        scaling = self.target.label_scaling(labels)
        self.register_buffer("label_scaling", None if scaling is None else torch.tensor(scaling))

    def stretch_scores(self, recordings: Iterable[np.ndarray], labels: np.ndarray) -> None:
        """Changes the labels' scaling, so that the scores of these recordings get their labels' mean and spread."""
        assert self.label_scaling is not None
        shift, slope = stretching_line(self.target.to_estimator(self.score(recordings)), labels)
        self.label_scaling *= slope
        self.label_scaling[0] += shift

    def labels_for_loss(self, labels: Tensor, logits: Tensor) -> Tensor:
        if self.label_scaling is not None:
            labels = (labels - self.label_scaling[0]) / self.label_scaling[1]
        return self.target.labels_for_loss(labels, logits)

    def link(self, logits: Tensor) -> Tensor:
        """Turns logits into scores."""
        if self.label_scaling is not None:
            logits = self.label_scaling[0] + self.label_scaling[1] * logits
        return self.target.link(logits)

    def frames(self, inputs: np.ndarray) -> Tensor:
        tensor = torch.as_tensor(inputs, device=self.mean.device)
        return tensor if self.frontend is None else frames_of(self.frontend, [tensor[:, 0]], self.config)[0]

    @torch.no_grad()
    def fit_scaling(self, recordings: Iterable[np.ndarray], device: torch.device) -> None:
        """Learns the mean and the scale of each feature. A live front-end runs on `device` meanwhile."""
        original_device = self.mean.device
        sums = torch.zeros(2, len(self.mean), dtype=torch.float64)
        count = 0
        if self.frontend is not None:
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

    @torch.no_grad()
    def score(self, recordings: Iterable[np.ndarray], stride: int | None = None) -> np.ndarray:
        """Gives the mean score of each recording's chunks or pieces, in float32."""
        was_training = self.training
        device = self.mean.device
        self.eval()
        counts: list[int] = []
        groups = self._chunk_groups(recordings, stride, counts)
        is_by_length = self.config.training.whole_recordings and _is_gpu(device)
        with torch.autocast(device.type, enabled=False), full_precision():
            logits = list(self._logits_by_length(groups) if is_by_length else self._logits_in_order(groups))
        self.train(was_training)
        if not counts:
            return np.zeros((0, *self.target.output_shape), np.float32)
        scores_by_recording = self.link(torch.cat(logits)).cpu().split(counts)
        return torch.stack([scores.mean(0) for scores in scores_by_recording]).numpy()

    def _frames_of_each(self, recordings: Iterable[np.ndarray]) -> Iterator[Tensor]:
        """Gives each recording's frames. On a GPU, a live front-end takes several recordings at once."""
        if self.frontend is None or not _is_gpu(self.mean.device):
            yield from map(self.frames, recordings)
            return
        waveforms = (torch.as_tensor(recording[:, 0], device=self.mean.device) for recording in recordings)
        for batch in _batches_within(waveforms, self.config.resources.batch_memory_mb * 2**20 // _BYTES_PER_SAMPLE):
            yield from frames_of(self.frontend, batch, self.config)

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
        budget = _GPU_FRAMES if _is_gpu(self.mean.device) else _CPU_FRAMES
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
        may_pad = type(self.classifier).__module__.startswith("covidnet.models.") and takes_lengths(self.classifier)
        for window in in_groups((group[0] for group in groups), torch.numel, _VALUES_TO_SORT):
            order = sorted(range(len(window)), key=lambda index: -len(window[index]))
            longest_first = [window[index] for index in order]
            if may_pad:
                buckets = [longest_first]
            else:
                buckets = [list(bucket) for _, bucket in itertools.groupby(longest_first, len)]
            logits = []
            for bucket in buckets:
                for batch in _batches_within(bucket, _GPU_FRAMES):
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


def _is_gpu(device: torch.device) -> bool:
    return device.type != "cpu"


def _batches_within(sequences: Iterable[Tensor], budget: int) -> Iterator[list[Tensor]]:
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
