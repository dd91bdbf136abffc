"""Draws class-balanced batches of chunks.

A batch depends only on the seed, the epoch, the step and the rank. So a resumed or a distributed run needs no sampler
state.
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
from covidnet.features.examples import Example, FoldData, labels_of
from covidnet.files import digest
from covidnet.nn.detector import repeat_to_length

_LIVE_RECORDINGS = 8
INNER_REPEATS = 2  # in the epoch that the inner split joins, since it has missed all the others


def recordings_per_batch(training: TrainingConfig, ranks: int) -> int:
    """Counts the recordings in a batch. A live front-end runs on whole recordings, so each gives several chunks."""
    if training.recordings_per_batch:
        count = training.recordings_per_batch
    elif training.features == "live":
        count = math.gcd(training.batch_size, _LIVE_RECORDINGS * ranks)
    else:
        count = training.batch_size
    if training.batch_size % count:
        raise CovidnetError("training.batch_size must be a multiple of training.recordings_per_batch.")
    if count % (2 * ranks):
        raise CovidnetError(f"For balanced batches on {ranks} devices, their size must be a multiple of {2 * ranks}.")
    return count


def chunk_starts(frames: int | np.ndarray, positions: np.ndarray, training: TrainingConfig) -> np.ndarray:
    """Gives the first frames of the chunks at these positions, which run from 0 to 1 over a recording's chunks."""
    return (positions * _count_chunks(frames, training)).astype(int) * training.chunk_stride


def batch_of(chunks: list[Tensor], positions: np.ndarray, training: TrainingConfig) -> dict[str, Any]:
    """Stacks chunks. Short ones are either repeated, or padded and then given with their `lengths`."""
    length = training.chunk_length
    if training.loop_short:  # a short recording has one chunk, so its position is free to say where the loop starts
        chunks = [
            chunk.roll(-int(position * len(chunk)), 0) if len(chunk) < length else chunk
            for chunk, position in zip(chunks, positions.flat, strict=True)
        ]
    elif training.whole_recordings:
        lengths = [len(chunk) for chunk in chunks]  # a list, which Lightning leaves on the CPU
        return {"chunks": pad_sequence(chunks, batch_first=True), "lengths": lengths}
    return {"chunks": torch.stack([repeat_to_length(chunk, length) for chunk in chunks])}


def steps_in_epoch(frame_counts: np.ndarray, training: TrainingConfig) -> int:
    chunks = _count_chunks(frame_counts, training).sum()
    total = training.chunks_per_recording * len(frame_counts) if training.chunks_per_recording else chunks
    if not training.whole_recordings:
        total = min(total, chunks)
    return max(math.ceil(total / training.batch_size), training.min_batches)


def _count_chunks(frames: Any, training: TrainingConfig) -> Any:
    return 1 + np.maximum(frames - training.chunk_length, 0) // training.chunk_stride


class Draw(NamedTuple):
    """Says which chunks one batch holds."""

    recordings: np.ndarray  # [recordings]; the classes alternate, each by its share
    positions: np.ndarray  # [recordings, chunks of each], from 0 to 1
    seed: int


class ChunkBatches(Dataset[dict[str, Any]]):
    """Gives the batch of each of its `draws`."""

    def __init__(self, data: FoldData, store: FeatureStore) -> None:
        """`store` has the features of `data.drawn_from`."""
        self.store = store
        self.labels = labels_of(data.drawn_from)
        self.target = data.target
        self.training = data.config.training
        self.augment = data.config.augment
        self.key = [data.config.seed, data.track, data.fold]
        self.budget_bytes = data.config.resources.batch_memory_mb * 2**20  # for what is loaded ahead
        self.is_live = self.training.features == "live"
        frame_counts = store.frames // data.hop + 1 if self.is_live else store.frames
        fitted = len(data.fit)
        self.steps = steps_in_epoch(frame_counts[:fitted], self.training)
        # How often each recording is drawn, in proportion: all the same, or as published by its number of chunks.
        chunk_counts = _count_chunks(frame_counts, self.training)
        repeats = np.ones_like(chunk_counts) if self.training.chunks_per_recording else chunk_counts
        self.repeats = self._balanced(repeats[:fitted], data.fit)
        self.last_epoch = data.config.trainer["max_epochs"] - 1 if data.inner_joins_last_epoch else None
        self.last_repeats = self._balanced(np.r_[repeats[:fitted], INNER_REPEATS * repeats[fitted:]], data.drawn_from)

    def draws(self, epoch: int, steps: range, rank: int, ranks: int) -> Iterator[Draw]:
        """Gives this rank's draws, for all steps of an epoch or for its last ones."""
        rng = np.random.default_rng(self._seed("plan", epoch))
        per_batch = recordings_per_batch(self.training, ranks)
        repeats = self.last_repeats if epoch == self.last_epoch else self.repeats
        recordings = self._draw_recordings(steps.stop * per_batch, repeats, rng).reshape(steps.stop, ranks, -1)
        positions = rng.random((*recordings.shape, self.training.batch_size // per_batch))
        for step in steps:
            yield Draw(recordings[step, rank], positions[step, rank], self._seed("step", epoch, step, rank))

    def __getitem__(self, draw: Draw) -> dict[str, Any]:
        recordings, positions, seed = draw
        labels = self.labels_in(draw)
        if self.is_live:
            rng = np.random.default_rng(seed)
            waveforms = [torch.from_numpy(self._waveform(index, rng)) for index in recordings]
            return {"waveforms": waveforms, "positions": positions, "labels": labels, "seed": seed}
        chunks = []
        for index, chunk_positions in zip(recordings, positions, strict=True):
            for start in chunk_starts(self.store.frames[index], chunk_positions, self.training):
                chunks.append(torch.from_numpy(self.store.rows(index, start, self.training.chunk_length)))
        return batch_of(chunks, positions, self.training) | {"labels": labels, "seed": seed}

    def labels_in(self, draw: Draw) -> Tensor:
        labels = np.repeat(self.labels[draw.recordings], draw.positions.shape[1], axis=0)
        return torch.from_numpy(labels.astype(self.target.label_dtype))

    def bytes_of(self, draw: Draw) -> int:
        if self.is_live:
            return 4 * self.store.dim * self.store.frames[draw.recordings].sum()
        return 4 * self.store.dim * draw.positions.size * self.training.chunk_length

    def _draw_recordings(self, total: int, repeats: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws recordings, with each class spread evenly so that every batch has its share."""
        groups = self.target.groups(self.labels[: len(repeats)])
        counts = np.ceil(total * self.target.batch_shares(groups, self.training.class_shares)).astype(int)
        by_class = [
            _draw_from(np.where(groups == group, repeats, 0), count, rng) for group, count in enumerate(counts) if count
        ]
        sort_keys = np.concatenate([(np.arange(len(drawn)) + 0.5) / len(drawn) for drawn in by_class])
        return np.concatenate(by_class)[np.argsort(sort_keys, kind="stable")[:total]]

    def _balanced(self, repeats: np.ndarray, examples: list[Example]) -> np.ndarray:
        return np.where(Balance(examples).kept(), repeats, 0) if self.training.balance_on else repeats

    def _seed(self, *parts: object) -> int:
        return int(digest(self.key, parts)[:15], 16)

    def _waveform(self, index: int, rng: np.random.Generator) -> np.ndarray:
        spans = self.augment.waveform_changes
        changes = {name: span for name, span in spans.items() if rng.random() < self.augment.probability}
        return augment(self.store[index][:, 0], changes if self.augment.touches(self.labels[index]) else {}, rng)


def _draw_from(repeats: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    pool = np.repeat(np.arange(len(repeats)), repeats)
    return np.concatenate([rng.permutation(pool) for _ in range(math.ceil(count / len(pool)))])[:count]
