"""Class-balanced batches of chunks. Each is a function of the seed, the epoch, the step and the rank alone.

So a resumed or a distributed run needs no sampler state.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import Dataset

from covidnet.audio.augment import augment
from covidnet.config.schema import TrainingConfig
from covidnet.errors import CovidnetError
from covidnet.features.balancing import Balance
from covidnet.features.cache import FeatureStore
from covidnet.features.examples import FoldData, labels_of
from covidnet.files import digest
from covidnet.nn.detector import at_least

_LIVE_RECORDINGS = 8


def recordings_per_batch(training: TrainingConfig, ranks: int) -> int:
    """A live front-end is paid for by the recording, so each then gives several chunks."""
    live = math.gcd(training.batch_size, _LIVE_RECORDINGS * ranks)
    count = training.recordings_per_batch or (live if training.features == "live" else training.batch_size)
    if training.batch_size % count:
        raise CovidnetError("training.batch_size must be a multiple of training.recordings_per_batch.")
    if count % (2 * ranks):
        raise CovidnetError(f"For balanced batches on {ranks} devices, their size must be a multiple of {2 * ranks}.")
    return count


def chunk_starts(frames: int, positions: np.ndarray, training: TrainingConfig) -> list[int]:
    """The chunks that lie at these positions, from 0 to 1, among all of a recording's."""
    return ((positions * _count_chunks(frames, training)).astype(int) * training.chunk_stride).tolist()


def batch_of(chunks: list[Tensor], positions: np.ndarray, training: TrainingConfig) -> dict[str, Any]:
    """Short ones are padded, and then come with their `lengths`; or else they are repeated."""
    length = training.chunk_length
    if training.loop_short:  # a short recording has one chunk, so its position is free to say where the loop starts
        starts = [int(at * len(own)) * (len(own) < length) for own, at in zip(chunks, positions.flat, strict=True)]
        chunks = [chunk.roll(-start, 0) if start else chunk for chunk, start in zip(chunks, starts, strict=True)]
    elif training.whole_recordings:
        lengths = [len(chunk) for chunk in chunks]  # a list, which Lightning leaves on the CPU
        return {"chunks": pad_sequence(chunks, batch_first=True), "lengths": lengths}
    return {"chunks": torch.stack([at_least(chunk, length) for chunk in chunks])}


def _count_chunks(frames: Any, training: TrainingConfig) -> Any:
    return 1 + np.maximum(frames - training.chunk_length, 0) // training.chunk_stride


class Draw(NamedTuple):
    """What one batch is to hold."""

    recordings: np.ndarray  # [n], the classes in turn, each by its share
    positions: np.ndarray  # [n, each], of their chunks
    seed: int


class ChunkBatches(Dataset[dict[str, Any]]):
    """Gives the batch of each of its `draws`."""

    def __init__(self, data: FoldData, store: FeatureStore) -> None:
        self.store, self.labels, self.target = store, labels_of(data.fit), data.target
        self.training, self.augment = data.config.training, data.config.augment
        self.key = [data.config.seed, data.track, data.fold]
        self.budget_bytes = data.config.resources.batch_memory_mb * 2**20  # for what is loaded ahead
        self.is_live = self.training.features == "live"
        chunks = _count_chunks(store.frames // data.hop + 1 if self.is_live else store.frames, self.training)
        # Every recording counts the same; or, as published, every chunk.
        self.turns = np.ones_like(chunks) if self.training.chunks_per_recording else chunks
        if self.training.balance_on:
            self.turns = self.turns * Balance(data.fit).kept()
        total = (self.training.chunks_per_recording or 0) * len(chunks) or chunks.sum()
        if not self.training.whole_recordings:
            total = min(total, chunks.sum())
        self.steps = max(math.ceil(total / self.training.batch_size), self.training.min_batches)

    def draws(self, epoch: int, steps: range, rank: int, ranks: int) -> Iterator[Draw]:
        """This rank's, for the last steps of an epoch or for all."""
        rng, width = np.random.default_rng(self._seed("plan", epoch)), recordings_per_batch(self.training, ranks)
        recordings = self._in_turn(steps.stop * width, rng).reshape(steps.stop, ranks, -1)
        positions = rng.random((*recordings.shape, self.training.batch_size // width))
        for step in steps:
            yield Draw(recordings[step, rank], positions[step, rank], self._seed("step", epoch, step, rank))

    def __getitem__(self, draw: Draw) -> dict[str, Any]:
        recordings, positions, seed = draw
        labels = torch.from_numpy(
            np.repeat(self.labels[recordings], positions.shape[1]).astype(self.target.label_dtype)
        )
        if self.is_live:
            rng = np.random.default_rng(seed)
            waveforms = [torch.from_numpy(self._waveform(index, rng)) for index in recordings]
            return {"waveforms": waveforms, "positions": positions, "labels": labels, "seed": seed}
        length, rows = self.training.chunk_length, []
        for index, own in zip(recordings, positions, strict=True):
            for start in chunk_starts(self.store.frames[index], own, self.training):
                rows.append(torch.from_numpy(self.store.rows(index, start, length)))
        return batch_of(rows, positions, self.training) | {"labels": labels, "seed": seed}

    def bytes_of(self, draw: Draw) -> int:
        cut = draw.positions.size * self.training.chunk_length
        return 4 * self.store.dim * (self.store.frames[draw.recordings].sum() if self.is_live else cut)

    def _in_turn(self, total: int, rng: np.random.Generator) -> np.ndarray:
        """Each class's recordings are spread evenly, so that every batch has its share of them."""
        counts = np.ceil(total * self.target.batch_shares(self.labels, self.training.class_shares)).astype(int)
        drawn = [self._of_class(label, count, rng) for label, count in enumerate(counts) if count]
        places = np.concatenate([(np.arange(len(own)) + 0.5) / len(own) for own in drawn])
        return np.concatenate(drawn)[np.argsort(places, kind="stable")[:total]]

    def _of_class(self, label: int, count: int, rng: np.random.Generator) -> np.ndarray:
        pool = np.repeat(np.flatnonzero(self.labels == label), self.turns[self.labels == label])
        return np.concatenate([rng.permutation(pool) for _ in range(math.ceil(count / len(pool)))])[:count]

    def _seed(self, *what: object) -> int:
        return int(digest(self.key, what)[:15], 16)

    def _waveform(self, index: int, rng: np.random.Generator) -> np.ndarray:
        spans = self.augment.waveform_changes
        changes = {name: span for name, span in spans.items() if rng.random() < self.augment.probability}
        return augment(self.store[index][:, 0], changes if self.augment.touches(self.labels[index]) else {}, rng)
