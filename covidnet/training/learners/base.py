"""Defines what a learner is given, what it must do, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covidnet.config import Config
from covidnet.corpus.splits import FINAL
from covidnet.errors import Diverged
from covidnet.features.dataset import Dataset
from covidnet.features.examples import Example, FoldData
from covidnet.hardware import Hardware
from covidnet.runs import FoldFolder, Run
from covidnet.runs.fold import FoldRecord
from covidnet.targets import for_whole_samples
from covidnet.training.launch.allocation import Needs
from covidnet.training.unused_keys import UnusedKeys
from covidnet.training.user_config import ChosenKeys

_FILES_SAMPLED = 200


@dataclass(frozen=True)
class FoldPlan:
    """Describes one model of one fold, and the run that it goes into. It can be sent to another process."""

    data: FoldData
    run: Run
    tracks: tuple[str, ...]  # several for a shared network
    code: dict[str, str]  # digests of the user's own classes
    inherited_copies: dict[str, list[str]]  # by sound digest, the digests of its near copies in `init.run`
    about: str = ""  # for a final model, a sentence that says what it is fitted on
    feature_names: Sequence[str] = ()  # if the report is to say which features matter

    @property
    def is_final(self) -> bool:
        return self.data.fold == FINAL

    def records_of_folds(self) -> list[FoldRecord]:
        """Reads the folds' records, from which a final model takes whatever validation would choose."""
        return [self.run.fold(self.tracks[0], number).record() for number in range(self.run.record().folds)]

    @cached_property
    def folders(self) -> dict[str, FoldFolder]:
        return {track: self.run.fold(track, self.data.fold) for track in self.tracks}

    @property
    def folder(self) -> FoldFolder:
        """The folder with the checkpoint and the logs."""
        return self.folders[self.tracks[0]]

    @property
    def feature_bytes(self) -> int:
        """The size of the fold's features, estimated from some of the files."""
        examples = self.data.fit + self.data.inner + self.data.scored
        sampled = examples[:: 1 + len(examples) // _FILES_SAMPLED]
        sizes = [
            Path(path).stat().st_size * (1 + len(example.copies)) for example in sampled for path in example.entries
        ]
        return sum(sizes) * len(examples) // len(sampled)

    def score_table(self, examples: list[Example], scores: np.ndarray) -> pd.DataFrame:
        self.require_finite(scores)
        return self.table_with(
            examples, for_whole_samples(self.data.target).as_columns(scores.astype(np.float32).astype(float))
        )

    def require_finite(self, scores: np.ndarray) -> None:
        if not np.isfinite(scores).all():
            raise Diverged(f"The model of {self.data} gives scores that are not finite.")

    def table_with(self, examples: list[Example], results: dict[str, Any]) -> pd.DataFrame:
        target = self.data.target
        cells = [
            (example.sample.id, example.sample.subject, target.cell_of(example.label), example.track)
            for example in examples
        ]
        rows = pd.DataFrame(cells, columns=["id", "subject", "label", "track"])
        return target.as_table(rows.assign(repeat=self.data.repeat, fold=self.data.fold, **results))


@dataclass
class FoldResult:
    scored: pd.DataFrame
    inner: pd.DataFrame
    record: FoldRecord
    late_signal: int = 0  # a signal that came when only the scoring was left


class Learner(ABC):
    uses_devices: bool
    """Whether it follows `trainer.accelerator` and `trainer.devices`. If not, it takes one process on the CPU."""

    def __init__(self, config: Config) -> None:
        self.config = config
        """The config, with the learner's own defaults written out."""

    @abstractmethod
    def check_settings(self, frontend: Any, hardware: Hardware | None) -> None:
        """Refuses now what would fail only after the features are made."""

    def check_folds(self, folds: Iterable[FoldPlan]) -> None:  # noqa: B027
        """Refuses what would fail later, once the corpus is split. The folds have no features yet."""

    @abstractmethod
    def unused_key_rules(self, dataset: Dataset, chosen: ChosenKeys) -> Iterator[UnusedKeys]: ...

    def seconds_to_fit(self, data: FoldData, frames: Callable[[Example], int], features: np.ndarray) -> float:
        """Estimates a fold's time on the CPU, from each example's number of frames and one recording's features.

        It is 0 for a model whose time cannot be foreseen.
        """
        return 0.0

    @abstractmethod
    def needs(self, hardware: Hardware, feature_bytes: int) -> Needs:
        """Says what one fold takes of the command's hardware."""

    @abstractmethod
    def fit_and_score(self, fold: FoldPlan, hardware: Hardware) -> FoldResult | None:
        """Writes the model and its logs into the fold's folder. Every rank calls it, and only rank 0 gets a result."""
