"""Class-balanced batches of chunks. Each is a function of the seed, the epoch, the step and the rank alone.

So a resumed or a distributed run needs no sampler state, and Lightning has no sampler to replace.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from covidnet.audio.augment import augment
from covidnet.config import Config
from covidnet.files import digest
from covidnet.pipeline.cache import Store
from covidnet.pipeline.neural.detector import at_least
from covidnet.resources import in_threads

_LIVE_RECORDINGS = 8


def recordings_per_batch(config: Config, ranks: int) -> int:
    """A live front-end is paid for by the recording, so each then gives several chunks."""
    training = config.training
    if training.recordings_per_batch or training.features != "live":
        return training.recordings_per_batch or training.batch_size
    return math.gcd(training.batch_size, _LIVE_RECORDINGS * ranks)


def chunk_starts(frames: int, places: np.ndarray, config: Config) -> list[int]:
    """The chunks that lie at these places, from 0 to 1, among all of a recording's."""
    return ((places * count_chunks(frames, config)).astype(int) * config.training.chunk_stride).tolist()


def count_chunks(frames: Any, config: Config) -> Any:
    return 1 + np.maximum(frames - config.training.chunk_frames, 0) // config.training.chunk_stride


class Batches:
    def __init__(
        self,
        config: Config,
        store: Store,
        frames: np.ndarray,
        labels: np.ndarray,
        key: object,
        rank: int = 0,
        ranks: int = 1,
    ) -> None:
        self.config, self.store, self.labels, self.key, self.rank, self.ranks = (
            config,
            store,
            labels,
            key,
            rank,
            ranks,
        )
        training, chunks = config.training, count_chunks(frames, config)
        # Every recording counts the same; or, as published, every chunk.
        self.turns = np.ones_like(chunks) if training.chunks_per_recording else chunks
        total = min(chunks.sum(), (training.chunks_per_recording or math.inf) * len(chunks))
        self.steps = math.ceil(total / training.batch_size)
        if (limit := config.trainer.get("limit_train_batches")) is not None:
            self.steps = max(1, min(self.steps, int(limit if isinstance(limit, int) else limit * self.steps)))

    def seed(self, *what: object) -> int:
        return int(digest(self.key, what)[:15], 16)

    def plan(self, epoch: int) -> tuple[np.ndarray, np.ndarray]:
        """This rank's recordings [steps, n], the classes in turn, and their chunks' places [steps, n, each]."""
        rng, width = (
            np.random.default_rng(self.seed("plan", epoch)),
            recordings_per_batch(self.config, self.ranks),
        )
        needed, classes = self.steps * width // 2, []
        for label in (0, 1):
            pool = np.repeat(np.flatnonzero(self.labels == label), self.turns[self.labels == label])
            classes.append(np.concatenate([rng.permutation(pool) for _ in range(-(-needed // len(pool)))])[:needed])
        recordings = np.stack(classes, 1).reshape(self.steps, self.ranks, -1)
        places = rng.random((*recordings.shape, self.config.training.batch_size // width))
        return recordings[:, self.rank], places[:, self.rank]

    def epoch(self, epoch: int, first_step: int, prefetch: bool) -> Iterator[dict[str, Any]]:
        recordings, places = self.plan(epoch)

        def load(step: int) -> dict[str, Any]:
            return self._load(recordings[step], places[step], self.seed("step", epoch, step, self.rank), prefetch)

        return (in_threads if prefetch else map)(load, range(first_step, self.steps))

    def _load(self, recordings: np.ndarray, places: np.ndarray, seed: int, pinned: bool) -> dict[str, Any]:
        labels = torch.from_numpy(np.repeat(self.labels[recordings], places.shape[1]).astype(np.float32))
        if self.config.training.features == "live":
            rng = np.random.default_rng(seed)
            waveforms = [torch.from_numpy(self._waveform(index, rng)) for index in recordings]
            return {"waveforms": waveforms, "places": places, "labels": labels, "seed": seed}
        length = self.config.training.chunk_frames
        chunks = torch.from_numpy(
            np.stack(
                [
                    at_least(self.store.rows(index, start, length), length)
                    for index, own in zip(recordings, places, strict=True)
                    for start in chunk_starts(self.store.frames[index], own, self.config)
                ]
            )
        )
        return {"chunks": chunks.pin_memory() if pinned else chunks, "labels": labels, "seed": seed}

    def _waveform(self, index: int, rng: np.random.Generator) -> np.ndarray:
        settings = self.config.augment
        changes = {
            name: span for name, span in settings.waveform_changes.items() if rng.random() < settings.probability
        }
        return augment(self.store[index][:, 0], changes if settings.touches(self.labels[index]) else {}, rng)
