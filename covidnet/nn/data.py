"""The DataModule."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import lightning
import numpy as np
from torch import distributed

from covidnet.cache.eviction import Cache
from covidnet.config import ConfigSource, Overrides, Recipe, load_config
from covidnet.config.contradictions import contradictions
from covidnet.errors import CovidnetError
from covidnet.features.cache import FeatureStore
from covidnet.features.components import build_frontend, is_neural
from covidnet.features.dataset import Dataset
from covidnet.features.examples import Example, FoldData
from covidnet.hardware import choose_device
from covidnet.nn.chunks import ChunkSampler

_SCORED_BYTES = 2**25  # of recordings in a batch for validation


@dataclass
class _Loader:
    """Not a DataLoader, whose sampler Lightning would replace by one that pads the ranks with repeats."""

    length: int
    batches: Callable[[], Iterator[dict[str, Any]]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return self.batches()


class FoldDataModule(lightning.LightningDataModule):
    """One fold of a corpus, with the same subjects, features and batches as `covidnet train` gives it.

    Training gets class-balanced batches of `chunks` and `labels`, with `lengths` where chunks are padded. Validation
    gets the whole recordings of the inner split, and testing those of the scored fold. Making it fills the cache.

    Args:
        config: A config file or the name of a shipped one, whose model is a network.
        data: A corpus folder or a manifest; by default the config's own, or else the synthetic demo.
        track: The modality, if the corpus has several. A shared network is trained on all, and tested on this one.
        fold: The fold, counted from 0.
        overrides: Config keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.

    Attributes:
        input_dim: The number of values in a frame, which a network of your own must take.

    Examples:
        >>> data = covidnet.FoldDataModule("mel_bilstm", "corpus", overrides=["training.batch_size=8"])
        >>> next(iter(data.train_dataloader()))["chunks"].shape, data.input_dim
        (torch.Size([8, 51, 192]), 192)
    """

    def __init__(
        self,
        config: ConfigSource | FoldData,
        data: str | Path | None = None,
        track: str | None = None,
        fold: int = 0,
        overrides: Overrides = (),
    ) -> None:
        super().__init__()
        if isinstance(config, FoldData):
            self.fold_data = config
        else:  # for as long as this refers to `_cache`, its features are not evicted
            self.fold_data, self._cache = _read_fold(config, data, track, fold, overrides)
        self.config = self.fold_data.config
        self.store = self._store(self.fold_data.fit, self.config.resources.resident_features_mb)
        self.sampler, self.epochs_without_trainer = ChunkSampler(self.fold_data, self.store), 0

    @cached_property
    def input_dim(self) -> int:
        return build_frontend(self.config).dim if self.config.training.features == "live" else self.store.dim

    def train_dataloader(self) -> _Loader:
        return _Loader(self.sampler.steps, self._training_batches)

    def val_dataloader(self) -> _Loader:
        return self._recordings(self.fold_data.validation, self.config.resources.resident_features_mb // 4)

    def test_dataloader(self) -> _Loader:
        return self._recordings(self.fold_data.scored, 0)

    def predict_dataloader(self) -> _Loader:
        return self.test_dataloader()

    def _rank_and_ranks(self) -> tuple[int, int]:
        """A loader that was handed to a Trainer by itself knows no Trainer."""
        if self.trainer:
            return self.trainer.global_rank, self.trainer.world_size
        return (distributed.get_rank(), distributed.get_world_size()) if distributed.is_initialized() else (0, 1)

    def _training_batches(self) -> Iterator[dict[str, Any]]:
        """A generator, so that it looks at the Trainer only once a resumed one knows its epoch and step."""
        trainer = self.trainer
        if trainer is None or not trainer.training:
            self.epochs_without_trainer += 1
            epoch, steps = self.epochs_without_trainer - 1, range(self.sampler.steps)
            yield from self.sampler.batches(epoch, steps, *self._rank_and_ranks(), prefetch=False)
            return
        steps = range(trainer.fit_loop.batch_idx + 1, int(trainer.num_training_batches))
        on_gpu = trainer.strategy.root_device.type == "cuda"
        yield from self.sampler.batches(trainer.current_epoch, steps, *self._rank_and_ranks(), prefetch=on_gpu)

    def _recordings(self, examples: list[Example], resident_mb: int) -> _Loader:
        store = self._store(examples, resident_mb)
        count = min(math.ceil(4 * store.frames.sum() * store.dim / _SCORED_BYTES), len(store))
        return _Loader(count, partial(self._recording_batches, store, examples, count))

    def _recording_batches(self, store: FeatureStore, examples: list[Example], count: int) -> Iterator[dict[str, Any]]:
        """Each recording goes to one rank. All ranks get as many batches, even if some are empty."""
        rank, ranks = self._rank_and_ranks()
        has_tracks = len({example.track for example in examples}) > 1
        ids = [f"{example.track}/{example.sample.id}" if has_tracks else example.sample.id for example in examples]
        for group in np.array_split(np.arange(len(store)), count) if count else ():
            indices = group[rank::ranks]
            yield {
                "recordings": [store[index] for index in indices],
                "labels": [examples[index].label for index in indices],
                "ids": [ids[index] for index in indices],
            }

    @staticmethod
    def _store(examples: list[Example], resident_mb: int) -> FeatureStore:
        return FeatureStore([example.entries for example in examples], resident_mb)


def _read_fold(
    source: ConfigSource, data: str | Path | None, track: str | None, fold: int, overrides: Overrides
) -> tuple[FoldData, Cache]:
    config = load_config(load_config(source, overrides), {} if data is None else {"data.path": str(data)})
    if isinstance(config, Recipe) or not is_neural(config):
        raise CovidnetError(f"{config.name} is not a single network's config. Choose one such as mel_bilstm.yaml.")
    if contradiction := next(contradictions(config), None):
        raise CovidnetError(contradiction)
    dataset = Dataset(config)
    dataset.check()
    dataset.require_known(track, fold)
    groups = [tracks for tracks in dataset.track_groups if track is None or track in tracks]
    if len(groups) > 1:
        raise CovidnetError(f"The corpus has the tracks {', '.join(dataset.tracks)}. Name one with `track`.")
    # Not on a GPU unasked: a process that has started CUDA cannot be forked, as a notebook's Trainer would.
    examples = dataset.examples(groups[0], choose_device(config.trainer.get("accelerator", "cpu")))
    fold_data = dataset.fold_data(groups[0], dataset.folds[fold], examples)
    fold_data.scored = [example for example in fold_data.scored if track in (None, example.track)]
    return fold_data, dataset.cache
