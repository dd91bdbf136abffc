"""What a learner is given, what it must do, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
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
from covidnet.training.launch.allocation import Needs
from covidnet.training.unused_keys import Rule
from covidnet.training.user_config import Chosen

_FILES_SAMPLED = 200


@dataclass(frozen=True)
class FoldPlan:
    """One model of one fold, and the run that it goes into. It can be sent to another process."""

    data: FoldData
    run: Run
    tracks: tuple[str, ...]  # several for a shared network
    code: dict[str, str]  # digests of the user's own classes
    inherited_copies: dict[str, list[str]]  # for our recordings' digests, those of their near copies in `init.run`
    about: str = ""  # of a final model, whom it is fitted on

    @property
    def is_final(self) -> bool:
        return self.data.fold == FINAL

    def records_of_folds(self) -> list[FoldRecord]:
        """From which a final model takes whatever validation would choose."""
        return [self.run.fold(self.tracks[0], number).record() for number in range(self.run.record().folds)]

    @cached_property
    def folders(self) -> dict[str, FoldFolder]:
        return {track: self.run.fold(track, self.data.fold) for track in self.tracks}

    @property
    def folder(self) -> FoldFolder:
        """The one with the checkpoint and the logs."""
        return self.folders[self.tracks[0]]

    @property
    def feature_bytes(self) -> int:
        """Estimated from some of the files."""
        examples = self.data.fit + self.data.inner + self.data.scored
        some = examples[:: 1 + len(examples) // _FILES_SAMPLED]
        sizes = [Path(path).stat().st_size * (1 + len(example.copies)) for example in some for path in example.entries]
        return sum(sizes) * len(examples) // len(some)

    def score_table(self, examples: list[Example], probabilities: np.ndarray) -> pd.DataFrame:
        if not np.isfinite(probabilities).all():
            raise Diverged(f"The model of {self.data} gives scores that are not finite.")
        target = self.data.target
        people = [(e.sample.id, e.sample.subject, target.cells[e.label], e.track) for e in examples]
        rows = pd.DataFrame(people, columns=["id", "subject", "label", "track"])
        scores = probabilities.astype(np.float32).astype(float)
        return rows.assign(repeat=self.data.repeat, fold=self.data.fold, **target.as_columns(scores))


@dataclass
class FoldResult:
    scored: pd.DataFrame
    inner: pd.DataFrame
    record: FoldRecord
    late_signal: int = 0  # one that came when only the scoring was left


class Learner(ABC):
    uses_devices: bool
    """Whether it follows `trainer.accelerator` and `trainer.devices`. If not, it takes one process on the CPU."""

    def __init__(self, config: Config) -> None:
        self.config = config
        """With any defaults of the learner's own written out."""

    @abstractmethod
    def check_settings(self, frontend: Any, hardware: Hardware | None) -> None:
        """Refuses now what would fail only after the features are made."""

    def check_folds(self, folds: Iterable[FoldPlan]) -> None:  # noqa: B027
        """Likewise, once the corpus is split. The folds have no features yet."""

    @abstractmethod
    def unused_key_rules(self, dataset: Dataset, chosen: Chosen) -> Iterator[Rule]: ...

    @abstractmethod
    def needs(self, hardware: Hardware, feature_bytes: int) -> Needs:
        """What one fold takes of the command's hardware."""

    @abstractmethod
    def fit_and_score(self, fold: FoldPlan, hardware: Hardware) -> FoldResult | None:
        """Writes the model and its logs into the fold's folder. Every rank calls it, and only rank 0 gets a result."""
