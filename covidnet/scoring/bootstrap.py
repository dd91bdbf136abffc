"""Intervals that resample subjects, with the trained models held fixed."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from covidnet.scoring.metrics import Array, ratio, weighted_auc

Metric = Callable[[Array, Array, Array], Array]


class Resamples:
    """How often each subject is drawn. Draw 0 is the data as they are, and gives the estimate itself.

    Figures made from one instance share their draws, so their differences are paired.
    """

    def __init__(self, subjects: Iterable[str], draws: int = 2000) -> None:
        self.subjects = pd.Index(sorted(set(subjects)))
        count = len(self.subjects)
        rng = np.random.default_rng(0)
        draws = draws if count <= 2000 else draws // 4
        counts = [
            np.ones(count),
            *(np.bincount(rng.integers(count, size=count), minlength=count) for _ in range(draws)),
        ]
        self.counts = np.array(counts, dtype=np.uint8).T.copy()

    def weights(self, rows: pd.DataFrame) -> Array:
        weights = self.counts[self.subjects.get_indexer(rows["subject"])]
        # The counts stay whole, so their sums are exact until the products pass 2^24.
        return weights.astype(np.float64 if len(rows) <= 10_000 else np.float32)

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


def mean_defined(values: list[Array]) -> Array:
    return ratio(np.nansum(values, 0), np.isfinite(values).sum(0))


def estimate(name: str, draws: Array) -> dict[str, Any]:
    """`name` and `name_ci`, its 95% interval; None for what is not defined."""
    resampled = draws[1:][np.isfinite(draws[1:])]
    interval = np.quantile(resampled, [0.025, 0.975]).tolist() if len(resampled) else None
    return {name: number(draws[0]), f"{name}_ci": interval}


def paired_difference(first: Array, second: Array) -> dict[str, Any]:
    """`first` less `second`, with a two-sided bootstrap p-value."""
    draws = first - second
    resampled = draws[1:][np.isfinite(draws[1:])]
    rarer = min((resampled <= 0).sum(), (resampled >= 0).sum())
    return estimate("difference", draws) | {"p": min(1.0, float(2 * (rarer + 1) / (len(resampled) + 1)))}


def number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
