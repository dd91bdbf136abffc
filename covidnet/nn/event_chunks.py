"""Draws batches of chunks with a label for each frame. As in chunks.py, a batch depends only on its seed."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils.data import Dataset

from covidnet.audio.windows import WindowGrid
from covidnet.features.cache import FeatureStore
from covidnet.features.examples import Example, FoldData
from covidnet.files import digest
from covidnet.nn.chunks import INNER_REPEATS, Draw
from covidnet.targets import UNKNOWN, Events
from covidnet.targets.timeline import Timeline

_SHARE_AT_EVENTS = 0.5  # of the chunks; the others lie anywhere in labelled time
_FARTHEST_FROM_THE_MIDDLE = 0.4  # of a chunk
_LEAST_FRAMES = 1.5  # of an event, so that a point in time has a frame


def frame_labels(events: np.ndarray, times: np.ndarray, label_count: int) -> np.ndarray:
    """Labels the frames at these rising times, from events as `Events.in_frames` gives them.

    The result is [frames, labels, 3]: 1 within an event, 0 outside and UNKNOWN in unlabelled time; and within an event,
    the frames back to its start and on to its end.
    """
    labels = np.zeros((len(times), label_count, 3), np.float32)
    near = events[(events[:, 1] > times[0] - 1) & (events[:, 0] < times[-1] + 1)]
    for start, end, index in near[np.argsort(near[:, 2], kind="stable")].tolist():
        widening = 0 if index == UNKNOWN else max(_LEAST_FRAMES - (end - start), 0) / 2
        start, end = start - widening, end + widening
        inside = slice(*np.searchsorted(times, (start, end)))
        if index == UNKNOWN:
            labels[inside, :, 0] = UNKNOWN
        else:
            labels[inside, int(index)] = np.c_[np.ones_like(times[inside]), times[inside] - start, end - times[inside]]
    return labels


def event_steps_in_epoch(data: FoldData) -> int:
    """Gives the steps whose chunks are as long as the fitted recordings' labelled time."""
    training = data.config.training
    seconds = sum(_timeline(example).labelled_seconds(example.seconds) for example in data.fit)
    return max(
        math.ceil(seconds / data.frame_seconds / training.chunk_length / training.batch_size), training.min_batches
    )


class EventBatches(Dataset[dict[str, Any]]):
    """Gives the batch of each of its `draws`, whose positions are the frames at the chunks' middles."""

    def __init__(self, data: FoldData, store: FeatureStore) -> None:
        """`store` has the features of `data.drawn_from`."""
        assert isinstance(data.target, Events)
        self.store = store
        self.target = data.target
        self.training = data.config.training
        self.stretch = data.config.augment.stretch
        self.key = [data.config.seed, data.track, data.fold]
        self.budget_bytes = data.config.resources.batch_memory_mb * 2**20
        self.grid = WindowGrid(data.frame_seconds)
        self.steps = event_steps_in_epoch(data)
        self.fitted = len(data.fit)
        self.last_epoch = data.config.trainer["max_epochs"] - 1 if data.inner_joins_last_epoch else None
        examples = data.drawn_from
        self.events = [self.target.in_frames(_timeline(example), data.frame_seconds) for example in examples]
        # Both have a row of a recording's index, a start and an end. Events also have their label.
        self.labelled = _with_indices(
            [np.reshape([*_timeline(each).labelled_stretches(each.seconds)], (-1, 2)) for each in examples]
        ) / (1, data.frame_seconds, data.frame_seconds)
        self.true = _with_indices([events[events[:, 2] != UNKNOWN] for events in self.events])
        subjects = [examples[int(index)].sample.subject for index in self.true[:, 0]]
        keys = list(zip(subjects, self.true[:, 3].tolist(), strict=True))
        counts = Counter(keys)
        # A person with many events of a label counts by the square root of their number.
        self.event_weights = np.array([counts[key] for key in keys]) ** -0.5

    def draws(self, epoch: int, steps: range, rank: int, ranks: int) -> Iterator[Draw]:
        """Gives this rank's draws, for all steps of an epoch or for its last ones."""
        rng = np.random.default_rng(self._seed("plan", epoch))
        places = np.r_[self.true[:, :3], self.labelled]
        shape = (steps.stop, ranks, self.training.batch_size // ranks)
        recordings, starts, ends = np.moveaxis(places[rng.choice(len(places), shape, p=self._chances(epoch))], -1, 0)
        shifts = rng.uniform(-1, 1, shape) * _FARTHEST_FROM_THE_MIDDLE * self.training.chunk_length
        positions = np.stack((rng.uniform(starts, ends), shifts), -1)
        for step in steps:
            yield Draw(recordings[step, rank].astype(int), positions[step, rank], self._seed("step", epoch, step, rank))

    def __getitem__(self, draw: Draw) -> dict[str, Any]:
        speeds = self.stretch ** np.random.default_rng(draw.seed).uniform(-1, 1, len(draw.recordings))
        chunks, labels = zip(*map(self._chunk, draw.recordings, *draw.positions.T, speeds), strict=True)
        return {
            "chunks": torch.from_numpy(np.stack(chunks)),
            "labels": torch.from_numpy(np.stack(labels)),
            "seed": draw.seed,
        }

    def bytes_of(self, draw: Draw) -> int:
        return 4 * self.store.dim * len(draw.recordings) * self.training.chunk_length

    def _chances(self, epoch: int) -> np.ndarray:
        """Gives the chance of each true event and then of each labelled stretch, to have a chunk drawn around it."""

        def repeats(places: np.ndarray) -> np.ndarray:
            return np.where(places[:, 0] < self.fitted, 1, INNER_REPEATS if epoch == self.last_epoch else 0)

        labels = self.true[:, 3].astype(int)
        shares = self.target.batch_shares(labels[repeats(self.true) > 0], self.training.class_shares)
        weights = repeats(self.true) * self.event_weights
        of_events = weights * (shares / np.bincount(labels, weights, len(shares)).clip(min=1e-9))[labels]
        of_time = repeats(self.labelled) * (self.labelled[:, 2] - self.labelled[:, 1])
        return np.r_[_SHARE_AT_EVENTS * of_events / of_events.sum(), (1 - _SHARE_AT_EVENTS) * of_time / of_time.sum()]

    def _chunk(self, index: int, frame: float, shift: float, speed: float) -> tuple[np.ndarray, np.ndarray]:
        """Cuts a chunk near this frame out of its window. A shorter recording is padded with unlabelled frames."""
        length, grid = self.training.chunk_length, self.grid
        window = grid.window_at(frame, math.ceil(self.store.frames[index] / grid.length))
        available = min(grid.length, self.store.frames[index] - window * grid.length)
        middle = frame + shift * speed - grid.first_frame(window)
        first = int(np.clip(middle - length * speed / 2, 0, max(available - length * speed, 0)))
        steps = np.arange(length) * speed
        frames = self.store.rows(index, window * grid.length + first, min(math.ceil(steps[-1]) + 1, available - first))
        rounded = steps.round().astype(int)
        labels = frame_labels(self.events[index], grid.first_frame(window) + first + steps, len(self.target.names))
        labels[..., 1:] /= speed
        labels[rounded >= len(frames), :, 0] = UNKNOWN
        return frames[rounded.clip(max=len(frames) - 1)], labels

    def _seed(self, *parts: object) -> int:
        return int(digest(self.key, parts)[:15], 16)


def _timeline(example: Example) -> Timeline:
    assert isinstance(example.label, Timeline)
    return example.label


def _with_indices(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Joins the tables, with each one's index in a new first column."""
    return np.concatenate([np.c_[np.full(len(table), index), table] for index, table in enumerate(tables)])
