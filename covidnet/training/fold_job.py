"""One model of one fold, and the folders that it is trained into."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from covidnet.config.added_keys import without_added_keys
from covidnet.errors import Diverged
from covidnet.features.examples import Example, FoldData
from covidnet.files import digest
from covidnet.runs import FoldFolder


@dataclass
class FoldJob:
    data: FoldData
    folders: dict[str, FoldFolder]  # by track; several for a shared network
    run_name: str
    code: dict[str, str]  # digests of the user's own classes
    copies: dict[str, list[str]]  # for our sounds, their near copies among those of `init.run`

    def __str__(self) -> str:
        return f"{self.data.track}, fold {self.data.fold}"

    @property
    def folder(self) -> FoldFolder:
        """The one with the checkpoint and the logs."""
        return next(iter(self.folders.values()))

    @property
    def identity(self) -> str:
        """Marks a checkpoint, so that no other fold or run ever resumes from it."""
        data = self.data
        settings = data.config.model_dump(mode="json", include={"seed", "frontend", "model", "training"})
        return digest(data.track, data.fold, without_added_keys(settings), [example.sounds for example in data.fit])

    def finish(
        self,
        inner: np.ndarray,
        scored: np.ndarray,
        record: dict[str, Any],
        started: float,
        log: Callable[[pd.DataFrame, pd.DataFrame], object],
    ) -> None:
        """Takes the two sides' probabilities, has `log` show their tables, and marks the fold as done."""
        if not np.isfinite(np.r_[scored, inner]).all():
            raise Diverged(f"The model of {self} gives scores that are not finite.")
        tables = self._table(self.data.scored, scored), self._table(self.data.inner, inner)
        log(*tables)
        seconds = round((time.monotonic() - started) / len(self.folders), 1)
        for track, folder in reversed(self.folders.items()):  # the checkpoint goes last
            own_scored, own_inner = (table[table["track"] == track] for table in tables)
            facts = {"track": track, "fold": self.data.fold, "seconds": seconds, "code": self.code}
            folder.finish(own_scored, own_inner, record | facts)

    def _table(self, examples: list[Example], scores: np.ndarray) -> pd.DataFrame:
        people = [(e.sample.id, e.sample.subject, e.label, e.track) for e in examples]
        rows = pd.DataFrame(people, columns=["id", "subject", "label", "track"])
        return rows.assign(repeat=self.data.repeat, fold=self.data.fold, score=scores.astype(np.float32).astype(float))
