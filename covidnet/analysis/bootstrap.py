"""Intervals that resample subjects."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.metrics import Array, of_decisions, ratio, weighted_auc, wins_and_pairs
from covidnet.corpus.classes import Classes

Metric = Callable[[Array, Array, Array], Array]

# Each pair of subjects from two folds counts twice: one trains the model that scores the other, and the reverse.
# Resampling scores sees only one of the two, so it misses up to half of the variance.
_WIDENING_ACROSS_FOLDS = math.sqrt(2)
FEWEST_SUBJECTS = 10  # of a class; below that, resampling alone gives intervals that are far too narrow


class Resamples:
    """How often each subject is drawn. Draw 0 is the data as they are, and gives the estimate itself.

    Figures made from one instance share their draws, so their differences are paired.
    """

    def __init__(self, rows: pd.DataFrame, draws: int = 2000, classes: Classes | None = None) -> None:
        """The `classes` are by default those that the columns of scores name."""
        self.classes = classes or Classes.in_columns(rows.columns)
        self.subjects = pd.Index(sorted(set(rows["subject"])))
        self.widening = _WIDENING_ACROSS_FOLDS if rows["fold"].nunique() > 1 else 1.0
        count, sizes = len(self.subjects), [count_subjects(rows, cell) for cell in self.classes.cells]
        self.counts_by_class = (sizes[0], sizes[-1])
        if self.classes.are_named:
            # A mean over classes is as unsure as one class's figure would be, with so many subjects.
            sizes = list(filter(None, sizes)) or [1]
            self.counts_by_class = (count, min(round(len(sizes) ** 2 / sum(1 / size for size in sizes)), count))
        self.has_small_class = min(sizes) < FEWEST_SUBJECTS
        self.counts = _draw_counts(count, draws if count <= 2000 else draws // 4)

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
        """The mean over the classes, each against the rest, of the mean over the folds."""
        tables = self.classes.each_against_the_rest(rows, [column]).values()
        return mean_defined([self.mean_over("fold", weighted_auc, own, column) for own in tables])

    def of_decisions(self, rows: pd.DataFrame, decisions: pd.Series) -> dict[str, Array]:
        """Recall, precision and the like in a binary table, averaged over the repeats."""
        repeats = [
            of_decisions(rows["label"].to_numpy()[own], decisions.to_numpy()[own], self.weights(rows.iloc[own]))
            for own in rows.groupby("repeat").indices.values()
        ]
        return {name: mean_defined([repeat[name] for repeat in repeats]) for name in repeats[0]}

    def auc_by_pairs(self, rows: pd.DataFrame) -> Array:
        """Each fold counts by the pairs that it compares, which in a subgroup may be very few."""
        totals = np.zeros((2, self.counts.shape[1]))
        for _, part in rows.groupby("fold"):
            totals += wins_and_pairs(part["label"].to_numpy(), part["score"].to_numpy(), self.weights(part))
        return ratio(*totals)

    def estimate(
        self, name: str, draws: Array, lowest: float = 0.0, subjects: int | tuple[int, int] | None = None
    ) -> dict[str, Any]:
        """`name` and `name_ci`, its 95% interval; None for what is not defined. No figure here is over 1.

        `subjects` are those that it rests on: a count for a share, or one for each class for an AUC, as by default.
        """
        are_few = self.has_small_class and subjects is None
        subjects = self.counts_by_class if subjects is None else subjects
        interval = self.percentiles(draws, lowest)
        if isinstance(subjects, tuple):
            interval = spanning(interval, _least_for_an_auc(draws[0], *subjects, are_few))
        else:
            interval = spanning(interval, least_for_a_share(draws[0], subjects, lowest))
        return {name: number(draws[0]), f"{name}_ci": interval}

    def paired_difference(self, first: Array, second: Array) -> dict[str, Any]:
        """`first` less `second`, with a two-sided bootstrap p-value."""
        draws = first - second
        resampled, interval = self._widened(draws), self.percentiles(draws, -1)
        rarer = min((resampled <= 0).sum(), (resampled >= 0).sum())
        p = min(1.0, float(2 * (rarer + 1) / (len(resampled) + 1)))
        if (fewest := min(self.counts_by_class)) < FEWEST_SUBJECTS and first is not second and np.isfinite(draws[0]):
            interval = spanning(interval, least_for_a_share(draws[0], fewest, -1))
            p = max(p, float(1 + abs(draws[0])) ** -fewest)  # the level at which that interval reaches zero
        return {"difference": number(draws[0]), "difference_ci": interval, "p": p}

    def percentiles(self, draws: Array, lowest: float = 0.0) -> list[float] | None:
        resampled = self._widened(draws)
        return np.quantile(resampled, [0.025, 0.975]).clip(lowest, 1).tolist() if len(resampled) else None

    def _widened(self, draws: Array) -> Array:
        widened = draws[1:] + (self.widening - 1) * (draws[1:] - draws[0])
        return widened[np.isfinite(widened)]


@functools.lru_cache(2)  # a run's tracks, its figures and its audit draw the same again and again
def _draw_counts(subjects: int, draws: int) -> Array:
    """[subjects, 1 + draws]"""
    rng, counts = np.random.default_rng(0), np.ones((1 + draws, subjects), np.uint8)
    for row in counts[1:]:
        row[:] = np.bincount(rng.integers(subjects, size=subjects), minlength=subjects)
    counts = counts.T.copy()
    counts.flags.writeable = False
    return counts


def spanning(interval: list[float] | None, ends: Iterable[float]) -> list[float] | None:
    """Resampling knows only the people who came, so with no mistakes among them it gives an interval of no width."""
    known = [*(interval or ()), *(float(end) for end in ends if math.isfinite(end))]
    return interval and [min(known), max(known)]


def least_for_a_share(value: float, subjects: int, lowest: float = 0.0) -> list[float]:
    """One time in twenty, n subjects include none of a kind that makes up about 3 / n of all people."""
    seen = 0.05 ** (1 / max(subjects, 1))
    return [lowest + (value - lowest) * seen, 1 - (1 - value) * seen]


def _least_for_an_auc(value: float, negatives: int, positives: int, are_few: bool) -> list[float]:
    """With few subjects, the score interval (Newcombe 2006, method 5); else its reach from a perfect AUC."""
    others, pairs = max((negatives + positives) / 2 - 1, 0), max(negatives * positives, 1)
    aucs = np.linspace(0, 1, 10001)
    reach = 1.96 * np.sqrt(aucs * (1 - aucs) * (1 + others * ((1 - aucs) / (2 - aucs) + aucs / (1 + aucs))) / pairs)
    if are_few or min(negatives, positives) < FEWEST_SUBJECTS:
        inside = aucs[np.abs(aucs - value) <= reach + 1e-9]
        return [*inside[:1], *inside[-1:]]
    perfect = aucs[1 - aucs <= reach][0]
    return [value * perfect, 1 - (1 - value) * perfect]


def count_subjects(rows: pd.DataFrame, label: object) -> int:
    return int(rows["subject"][rows["label"] == label].nunique())


def mean_defined(values: list[Array]) -> Array:
    return ratio(np.nansum(values, 0), np.isfinite(values).sum(0))


def number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
