"""Intervals that resample subjects."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from covidnet.scoring.metrics import Array, ratio, weighted_auc

Metric = Callable[[Array, Array, Array], Array]

# Each pair of subjects from two folds counts twice: one trains the model that scores the other, and the reverse.
# Resampling scores sees only one of the two, so it misses up to half of the variance.
_WIDENING_ACROSS_FOLDS = math.sqrt(2)


class Resamples:
    """How often each subject is drawn. Draw 0 is the data as they are, and gives the estimate itself.

    Figures made from one instance share their draws, so their differences are paired.
    """

    def __init__(self, rows: pd.DataFrame, draws: int = 2000) -> None:
        self.subjects = pd.Index(sorted(set(rows["subject"])))
        self.widening = _WIDENING_ACROSS_FOLDS if rows["fold"].nunique() > 1 else 1.0
        count = len(self.subjects)
        rng = np.random.default_rng(0)
        draws = draws if count <= 2000 else draws // 4
        counts = np.ones((1 + draws, count), np.uint8)
        for row in counts[1:]:
            row[:] = np.bincount(rng.integers(count, size=count), minlength=count)
        self.counts = counts.T.copy()

    def weights(self, rows: pd.DataFrame) -> Array:
        """[rows, draws], a byte each."""
        return self.counts[self.subjects.get_indexer(rows["subject"])]

    def mean_over(self, by: str, metric: Metric, rows: pd.DataFrame, column: str = "score") -> Array:
        """A metric in each fold or each repeat, averaged over those in which it is defined."""
        return mean_defined(
            [
                metric(part["label"].to_numpy(), part[column].to_numpy(), self.weights(part))
                for _, part in rows.groupby(by)
            ]
        )

    def auc(self, rows: pd.DataFrame, column: str = "score") -> Array:
        return self.mean_over("fold", weighted_auc, rows, column)

    def estimate(self, name: str, draws: Array, lowest: float = 0.0) -> dict[str, Any]:
        """`name` and `name_ci`, its 95% interval; None for what is not defined. No figure here is over 1."""
        resampled = self._widened(draws)
        interval = np.quantile(resampled, [0.025, 0.975]).clip(lowest, 1).tolist() if len(resampled) else None
        return {name: number(draws[0]), f"{name}_ci": interval}

    def paired_difference(self, first: Array, second: Array) -> dict[str, Any]:
        """`first` less `second`, with a two-sided bootstrap p-value."""
        resampled = self._widened(first - second)
        rarer = min((resampled <= 0).sum(), (resampled >= 0).sum())
        p = min(1.0, float(2 * (rarer + 1) / (len(resampled) + 1)))
        return self.estimate("difference", first - second, lowest=-1) | {"p": p}

    def _widened(self, draws: Array) -> Array:
        widened = draws[1:] + (self.widening - 1) * (draws[1:] - draws[0])
        return widened[np.isfinite(widened)]


def mean_defined(values: list[Array]) -> Array:
    return ratio(np.nansum(values, 0), np.isfinite(values).sum(0))


def number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
