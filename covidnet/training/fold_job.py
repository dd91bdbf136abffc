"""One track of one fold, and the folder that it is trained into."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from covidnet.errors import CovidnetError
from covidnet.features.examples import Example, FoldData
from covidnet.files import digest
from covidnet.runs import FoldFolder


@dataclass
class FoldJob:
    data: FoldData
    folder: FoldFolder
    run_name: str
    code: dict[str, str]  # digests of the user's own classes

    def __str__(self) -> str:
        return f"{self.data.track}, fold {self.data.fold}"

    @property
    def identity(self) -> str:
        """Marks a checkpoint, so that no other fold or run ever resumes from it."""
        data = self.data
        settings = data.config.model_dump(mode="json", include={"seed", "frontend", "model", "training"})
        for key in ("optimizer", "scheduler", "loss"):  # checkpoints of format 1 were marked without these
            if settings["training"][key] is None:
                del settings["training"][key]
        return digest(data.track, data.fold, settings, [example.sounds for example in data.fit])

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
            raise CovidnetError(f"The model of {self} gives scores that are not finite.")
        tables = self._table(self.data.scored, scored), self._table(self.data.inner, inner)
        log(*tables)
        facts = {"track": self.data.track, "fold": self.data.fold, "seconds": round(time.monotonic() - started, 1)}
        self.folder.finish(*tables, record | facts | {"code": self.code})

    def _table(self, examples: list[Example], scores: np.ndarray) -> pd.DataFrame:
        people = [(example.sample.id, example.sample.subject, example.label) for example in examples]
        rows, data = pd.DataFrame(people, columns=["id", "subject", "label"]), self.data
        return rows.assign(
            track=data.track, repeat=data.repeat, fold=data.fold, score=scores.astype(np.float32).astype(float)
        )
