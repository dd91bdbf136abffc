"""Intervals that resample subjects, for any metric."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from covidnet.stats.metrics import Array, ratio

WeightedMetric = Callable[[Array, Array, Array], Array]
"""Takes labels, scores and weights [samples, draws], and gives a value for each draw."""

# Each pair of subjects from two folds counts twice: one trains the model that scores the other, and the reverse.
# Resampling scores sees only one of the two, so it misses up to half of the variance.
_WIDENING_ACROSS_FOLDS = math.sqrt(2)


class Resamples:
    """Holds how often each subject is drawn. Draw 0 is the data as they are, and gives the estimate itself.

    Metrics that are computed from one instance share their draws, so their differences are paired.
    """

    def __init__(self, rows: pd.DataFrame, draws: int = 2000) -> None:
        self.subjects = pd.Index(sorted(set(rows["subject"])))
        self.widening = _WIDENING_ACROSS_FOLDS if rows["fold"].nunique() > 1 else 1.0
        self.pools_folds = leaves_one_out(rows)
        self.counts = _draw_counts(len(self.subjects), draws if len(self.subjects) <= 2000 else draws // 4)

    def weights(self, rows: pd.DataFrame) -> Array:
        """Gives each row's weight in each draw, as bytes [rows, draws]."""
        return self.counts[self.subjects.get_indexer(rows["subject"])]

    def split(self, rows: pd.DataFrame, by: str) -> Iterator[tuple[Array, Array]]:
        """Yields, for each fold or each repeat, the positions of its rows and their weights."""
        by = "repeat" if self.pools_folds else by
        subjects = self.subjects.get_indexer(rows["subject"])
        for part in group_indices(rows[by].to_numpy()):
            yield part, self.counts[subjects[part]]

    def mean_over(self, by: str, metric: WeightedMetric, rows: pd.DataFrame, column: str = "score") -> Array:
        """Computes a metric in each fold or each repeat, and averages it over those in which it is defined."""
        labels, scores = rows["label"].to_numpy(), rows[column].to_numpy()
        return mean_defined([metric(labels[part], scores[part], weights) for part, weights in self.split(rows, by)])

    def estimate(self, name: str, draws: Array) -> dict[str, Any]:
        """Gives the value under `name`, and its 95% interval under `name_ci`. What is not defined is None."""
        return {name: number(draws[0]), f"{name}_ci": self.percentiles(draws)}

    def paired_difference(self, first: Array, second: Array) -> dict[str, Any]:
        """Gives `first` minus `second`, with its interval and a two-sided bootstrap p-value."""
        draws = first - second
        resampled = self._widened(draws)
        rarer_side = min((resampled <= 0).sum(), (resampled >= 0).sum())
        p = min(1.0, float(2 * (rarer_side + 1) / (len(resampled) + 1)))
        return {"difference": number(draws[0]), "difference_ci": self.percentiles(draws), "p": p}

    def percentiles(self, draws: Array) -> list[float] | None:
        resampled = self._widened(draws)
        return np.quantile(resampled, [0.025, 0.975]).tolist() if len(resampled) else None

    def _widened(self, draws: Array) -> Array:
        widened = draws[1:] + (self.widening - 1) * (draws[1:] - draws[0])
        return widened[np.isfinite(widened)]


def leaves_one_out(rows: pd.DataFrame) -> bool:
    """Tells whether each fold scores one subject. Such a fold has no metric of its own, so the folds are pooled."""
    folds = rows["fold"].nunique()
    return folds > 1 and folds == len(set(zip(rows["fold"].to_numpy(), rows["subject"].to_numpy(), strict=True)))


def with_folds_pooled(rows: pd.DataFrame) -> pd.DataFrame:
    """Gives the rows as one fold in each repeat, if their folds leave one subject out."""
    return rows.assign(fold=rows["repeat"]) if leaves_one_out(rows) else rows


@functools.lru_cache(3)  # a run's tracks, its metrics and its audit draw the same again and again
def _draw_counts(subjects: int, draws: int) -> Array:
    """Gives the counts as [subjects, 1 + draws]."""
    rng = np.random.default_rng(0)
    counts = np.ones((1 + draws, subjects), np.uint8)
    for row in counts[1:]:
        row[:] = np.bincount(rng.integers(subjects, size=subjects), minlength=subjects)
    counts = counts.T.copy()
    counts.flags.writeable = False
    return counts


def group_indices(keys: Array) -> list[Array]:
    """Gives the positions of each key, in the keys' order. On small tables this is far faster than `groupby`."""
    order = np.argsort(keys, kind="stable")
    _, starts = np.unique(keys[order], return_index=True)
    return np.split(order, starts)[1:]


def mean_defined(values: list[Array]) -> Array:
    """Averages the arrays, leaving out each NaN."""
    return ratio(np.nansum(values, 0), np.isfinite(values).sum(0))


def number(value: Any) -> float | None:
    """Gives a value as JSON can hold it, with None for NaN."""
    return float(value) if math.isfinite(value) else None
