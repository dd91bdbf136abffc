"""A grade on an ordered scale. Its score is a number on that scale, and the nearest grade is predicted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from covidnet.stats import number_metrics
from covidnet.stats.metrics import Array
from covidnet.stats.number_metrics import NumberResamples
from covidnet.targets.base import Metric, cells_read_as
from covidnet.targets.named_classes import NamedClasses
from covidnet.targets.numeric import Numeric
from covidnet.text import parse_number

BLANK = "blank"
"""In `data.classes`, the name of the grade that an empty cell stands for."""

SCALE_PREFIX, SCALE_SEPARATOR = "grade:", "|"
"""A score table has the true grade's number under a header that lists the scale, such as `grade:mild|severe`."""


class Ordinal(NamedClasses, Numeric):
    kind = "ordinal"
    headline = Metric("kappa", "kappa", higher_is_better=True)
    loss = "MSELoss"
    stretches_scores = True  # a regression pulls towards the middle, and might never predict the outer grades
    weighted_headline = staticmethod(number_metrics.concordance)

    @property
    def in_words(self) -> str:
        return f"the grades are {self}"

    @property
    def offset(self) -> int:
        """Grades are numbered from 0, unless their names are whole numbers in a row."""
        numbers = np.array([parse_number(name) for name in self.names])
        return int(numbers[0]) if (np.diff(numbers) == 1).all() and numbers[0] % 1 == 0 else 0

    def parse_cell(self, text: str) -> int | None:
        return super().parse_cell(text.strip() or BLANK)

    def describe_labels(self, labels: Iterable[Any]) -> str:
        return f"in {len(set(labels))} grades"

    def describe_reading(self, cells: Sequence[tuple[str, int, Any]]) -> list[str]:
        return [cells_read_as(sorted(cells, key=lambda cell: cell[2]), "the grades, in that order")] if cells else []

    def kind_columns(self, rows: pd.DataFrame) -> dict[str, Any]:
        numbers = np.where(self.labels_in(rows) == self.unknown, np.nan, self.numbers_in(rows))
        return {SCALE_PREFIX + SCALE_SEPARATOR.join(self.names): numbers}

    def rounded(self, scores: Array) -> Array:
        return np.floor(scores + 0.5).clip(self.offset, self.offset + len(self.names) - 1)

    def _further_metrics(self, rows: pd.DataFrame, resamples: NumberResamples) -> dict[str, Any]:
        numbers = self.as_numbers(rows)
        is_right = (numbers["label"] == numbers["score"]).to_numpy()
        accuracy = number_metrics.weighted_means(resamples.weights(rows), is_right)[0]
        return resamples.estimate("accuracy", accuracy) | {
            "grades": list(self.names),
            "confusion": self.confusion(rows),
        }

    def learn_predictor(self, inner: pd.DataFrame, challenge: str = "") -> "NearestGrade":
        return NearestGrade(self)

    def decide(self, rows: pd.DataFrame, inner: pd.DataFrame, challenge: str = "") -> pd.DataFrame:
        """Also adds the `constant`."""
        return self.with_constant(rows.assign(**NearestGrade(self)(self.scores_in(rows))), inner)

    def with_margins(self, rows: pd.DataFrame) -> pd.DataFrame:
        on_the_scale = rows["score"].clip(self.offset, self.offset + len(self.names) - 1)
        return rows.assign(
            truth=rows["label"],
            decision=rows["predicted"],
            is_wrong=rows["label"] != rows["predicted"],
            margin=0.5 - (on_the_scale - self.numbers_in(rows)).abs(),
        )


@dataclass(frozen=True)
class NearestGrade:
    target: Ordinal

    def __call__(self, scores: Array) -> dict[str, list[Any]]:
        labels = self.target.rounded(scores).astype(int) - self.target.offset
        return {"predicted": [self.target.names[label] for label in labels]}

    def as_metadata(self) -> dict[str, Any]:
        return {"lowest_grade": self.target.offset}
