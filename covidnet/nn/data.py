"""Gives Lightning the batches of one fold."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import lightning
import numpy as np
import torch
from torch import distributed
from torch.utils import data as torch_data

from covidnet.audio.windows import WindowGrid
from covidnet.config import Config, ConfigSource, Overrides, Recipe, load_config
from covidnet.config.contradictions import contradictions
from covidnet.corpus.frames import TableSource, as_path
from covidnet.errors import CovidnetError
from covidnet.features.cache import FeatureStore
from covidnet.features.components import build_frontend, frame_dim
from covidnet.features.dataset import Dataset
from covidnet.features.examples import Example, FoldData, features_of
from covidnet.features.model_kinds import NETWORK, model_kind
from covidnet.hardware import choose_device
from covidnet.nn.chunks import ChunkBatches, Draw
from covidnet.nn.event_chunks import EventBatches
from covidnet.nn.resident_chunks import ResidentChunks, fit_on_gpu
from covidnet.resources import in_threads

_SCORED_BYTES = 2**25  # of recordings in a batch for validation


class FoldDataModule(lightning.LightningDataModule):
    """One fold of a corpus, with the same subjects, features and batches as `covidnet train` gives it.

    Training gets class-balanced batches of `chunks` and `labels`, with `lengths` where chunks are padded. Validation
    gets the whole recordings of the inner split, and testing those of the scored fold.

    Making it reads and checks the corpus. `prepare_data` makes the features and `setup` opens them; asking for
    `input_dim` or a loader does both, if they are not done yet.

    Args:
        config: A config file or the name of a shipped one, whose model is a network.
        data: A corpus folder, a manifest or a DataFrame; by default the config's own, or else the synthetic demo.
        track: The modality, if the corpus has several. A shared network is trained on all, and tested on this one.
        fold: The fold, counted from 0.
        overrides: Config keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.

    Attributes:
        input_dim: The number of values in a frame, which a network of your own must take.
        classes: With `data.classes`, their names, in the order of the labels and of a network's logits; else None.

    Examples:
        >>> data = covidnet.FoldDataModule("mel_bilstm", "corpus", overrides=["training.batch_size=8"])
        >>> next(iter(data.train_dataloader()))["chunks"].shape, data.input_dim
        (torch.Size([8, 51, 192]), 192)
    """

    def __init__(
        self,
        config: ConfigSource | FoldData,
        data: TableSource | None = None,
        track: str | None = None,
        fold: int = 0,
        overrides: Overrides = (),
    ) -> None:
        super().__init__()
        self.device = torch.device("cpu")  # for the front-end, until training begins
        self._track = track
        self._fold = fold
        self._epochs_without_trainer = 0
        self._unprepared: Dataset | None = None
        self._chunks: ChunkBatches | EventBatches | None = None
        if isinstance(config, FoldData):
            self._fold_data = config
            self.config = config.config
            self.classes = config.target.class_names
            return
        dataset = _checked_dataset(config, data, track, fold, overrides)
        self._unprepared = dataset
        self._cache = dataset.cache  # while it is referred to, nothing is evicted
        self.config = dataset.config
        self.classes = dataset.corpus.target.class_names
        # A GPU is used only on request. A notebook's Trainer forks, which fails in a process that has started CUDA.
        self.device = choose_device(self.config.trainer.get("accelerator", "cpu"))

    def prepare_data(self) -> None:
        """Makes the features that the cache lacks."""
        self._make_features()

    def setup(self, stage: str | None = None) -> None:
        """Opens the features, in each process."""
        self._open_features()

    def _make_features(self) -> FoldData:
        """Makes the features once. This is apart from `prepare_data`, which a subclass may have replaced."""
        if dataset := self._unprepared:
            (tracks,) = _track_groups(dataset, self._track)
            data = dataset.fold_data(tracks, dataset.folds[self._fold], dataset.examples(tracks, self.device))
            data.scored = [example for example in data.scored if self._track in (None, example.track)]
            self._fold_data = data
            self._unprepared = None
        return self._fold_data

    def _open_features(self) -> ChunkBatches | EventBatches:
        if self._chunks is None:
            store = features_of(self.fold_data.drawn_from, self.config.resources.resident_features_mb)
            self._chunks = (EventBatches if self.config.has_events else ChunkBatches)(self.fold_data, store)
        return self._chunks

    fold_data = property(_make_features)
    chunks = property(_open_features)

    @property
    def store(self) -> FeatureStore:
        """The features of the recordings that are trained on."""
        return self.chunks.store

    def fitted_features(self) -> Iterator[np.ndarray]:
        """Yields the features from which a scaling may be learned. Those of the inner split are not among them."""
        indices = range(len(self.fold_data.fit))
        if not self.config.has_events:
            return map(self.store.__getitem__, indices)
        return itertools.chain.from_iterable(self.store.windows(index, self._window_length) for index in indices)

    @property
    def _window_length(self) -> int:
        return WindowGrid(self.fold_data.frame_seconds).length

    @cached_property
    def input_dim(self) -> int:
        is_live = self.config.training.features == "live"
        return frame_dim(self.config, build_frontend(self.config)) if is_live else self.store.dim

    def train_dataloader(self) -> torch_data.DataLoader[Any]:
        chunks = self.chunks
        sampler = _Sampler(chunks.steps, self._draws)
        if self.trainer is None or self.trainer.strategy.root_device.type != "cuda":
            return _loader(chunks, sampler)
        device = self.trainer.strategy.root_device
        if isinstance(chunks, ChunkBatches) and fit_on_gpu(chunks, device):
            return _loader(ResidentChunks(chunks, device), sampler)
        return _loader(chunks, sampler, _PrefetchingLoader)

    def val_dataloader(self) -> torch_data.DataLoader[Any]:
        return self._whole_recordings(self.fold_data.validation, self.config.resources.resident_features_mb // 4)

    def test_dataloader(self) -> torch_data.DataLoader[Any]:
        return self._whole_recordings(self.fold_data.scored, 0)

    def predict_dataloader(self) -> torch_data.DataLoader[Any]:
        return self.test_dataloader()

    def _rank_and_ranks(self) -> tuple[int, int]:
        """Asks the Trainer; or else torch, since a loader that is passed to a Trainer on its own does not know it."""
        if self.trainer:
            return self.trainer.global_rank, self.trainer.world_size
        return (distributed.get_rank(), distributed.get_world_size()) if distributed.is_initialized() else (0, 1)

    def _draws(self) -> Iterator[Draw]:
        """Yields an epoch's draws lazily, so that a resumed Trainer knows its epoch and step when it is asked."""
        trainer = self.trainer
        if trainer is not None and trainer.training:
            epoch = trainer.current_epoch
            steps = range(trainer.fit_loop.batch_idx + 1, int(trainer.num_training_batches))
        else:
            epoch = self._epochs_without_trainer
            steps = range(self.chunks.steps)
            self._epochs_without_trainer += 1
        yield from self.chunks.draws(epoch, steps, *self._rank_and_ranks())

    def _whole_recordings(self, examples: list[Example], resident_mb: int) -> torch_data.DataLoader[Any]:
        store = features_of(examples, resident_mb)
        count = min(math.ceil(4 * store.frames.sum() * store.dim / _SCORED_BYTES), len(store))
        sampler = _Sampler(count, partial(self._indices_for_rank, len(store), count))
        return _loader(
            _RecordingBatches(examples, store, self._window_length if self.config.has_events else 0), sampler
        )

    def _indices_for_rank(self, recordings: int, batches: int) -> Iterator[np.ndarray]:
        """Gives each recording to one rank. All ranks get the same number of batches, even if some are empty."""
        if not batches:
            return
        rank, ranks = self._rank_and_ranks()
        for indices in np.array_split(np.arange(recordings), batches):
            yield indices[rank::ranks]


class _RecordingBatches(torch_data.Dataset[dict[str, Any]]):
    def __init__(self, examples: list[Example], store: FeatureStore, window_length: int) -> None:
        """With a `window_length`, a recording is an iterator that reads its windows."""
        self.window_length = window_length
        has_tracks = len({example.track for example in examples}) > 1
        self.ids = [f"{example.track}/{example.sample.id}" if has_tracks else example.sample.id for example in examples]
        self.labels = [example.label for example in examples]
        self.store = store

    def __getitem__(self, indices: np.ndarray) -> dict[str, Any]:
        length = self.window_length
        return {
            "recordings": [self.store.windows(index, length) if length else self.store[index] for index in indices],
            "labels": [self.labels[index] for index in indices],
            "ids": [self.ids[index] for index in indices],
        }


class _Sampler(torch_data.DistributedSampler[Any]):
    """Names this rank's batches. Lightning would replace any other class by one that pads the ranks with repeats."""

    def __init__(self, length: int, batches: Callable[[], Iterator[Any]]) -> None:
        super().__init__(range(length), num_replicas=1, rank=0, shuffle=False)  # type: ignore[arg-type]
        self.batches = batches

    def __iter__(self) -> Iterator[Any]:
        return self.batches()


class _PrefetchingLoader(torch_data.DataLoader[Any]):
    """Loads batches ahead for a GPU. It uses threads, since each worker process would keep a copy of the features."""

    dataset: ChunkBatches | EventBatches

    def __iter__(self) -> Any:
        chunks = self.dataset
        return in_threads(self._load, self.sampler, lambda draw: chunks.bytes_of(draw) / chunks.budget_bytes)

    def _load(self, draw: Draw) -> dict[str, Any]:
        batch = self.dataset[draw]
        if "chunks" in batch:
            batch["chunks"] = batch["chunks"].pin_memory()
        return batch


def _loader(
    batches: torch_data.Dataset[Any],
    sampler: _Sampler,
    loader_class: type[torch_data.DataLoader[Any]] = torch_data.DataLoader,
) -> torch_data.DataLoader[Any]:
    """Makes a loader with a random generator of its own, since starting an epoch draws a number."""
    return loader_class(batches, batch_size=None, sampler=sampler, collate_fn=dict, generator=torch.Generator())


def network_config(source: ConfigSource, overrides: Overrides = ()) -> Config:
    config = load_config(source, overrides)
    if isinstance(config, Recipe) or model_kind(config) is not NETWORK:
        raise CovidnetError(f"{config.name} is not a single network's config. Choose one such as mel_bilstm.yaml.")
    return config


def _checked_dataset(
    source: ConfigSource, data: TableSource | None, track: str | None, fold: int, overrides: Overrides
) -> Dataset:
    loaded = load_config(source, overrides)
    path = {} if data is None else {"data.path": as_path(data, "data", loaded.systems[0].resources.cache)}
    config = network_config(loaded, path)
    if contradiction := next(contradictions(config), None):
        raise CovidnetError(contradiction)
    dataset = Dataset(config)
    dataset.check()
    dataset.require_known(track, fold)
    if len(_track_groups(dataset, track)) > 1:
        raise CovidnetError(f"The corpus has the tracks {', '.join(dataset.tracks)}. Name one with `track`.")
    return dataset


def _track_groups(dataset: Dataset, track: str | None) -> list[tuple[str, ...]]:
    return [tracks for tracks in dataset.track_groups if track is None or track in tracks]
