"""Intervals for AUCs and rates. They stay within their range, and are not too narrow where a class is small."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.stats.bootstrap import Resamples, mean_defined
from covidnet.stats.metrics import Array, decision_metrics, ratio, weighted_auc, wins_and_pairs

FEWEST_SUBJECTS = 10  # of a class; below that, resampling alone gives intervals that are far too narrow


class ClassResamples(Resamples):
    """Resamples a table whose labels are 0 and 1, or one whose metrics are means over classes of `class_sizes`."""

    def __init__(self, rows: pd.DataFrame, draws: int = 2000, class_sizes: Sequence[int] | None = None) -> None:
        super().__init__(rows, draws)
        if class_sizes is None:
            sizes = [count_subjects(rows, label) for label in (0, 1)]
            self.counts_by_class = (sizes[0], sizes[1])
        else:
            # A mean over classes is as unsure as one class's metric would be with this many subjects.
            sizes = [size for size in class_sizes if size] or [1]
            typical_size = round(len(sizes) ** 2 / sum(1 / size for size in sizes))
            self.counts_by_class = (len(self.subjects), min(typical_size, len(self.subjects)))
        self.has_small_class = min(sizes) < FEWEST_SUBJECTS

    def auc(self, rows: pd.DataFrame, column: str = "score") -> Array:
        """Gives the draws of the folds' mean AUC, for labels of 0 and 1."""
        return self.mean_over("fold", weighted_auc, rows, column)

    def auc_by_pairs(self, rows: pd.DataFrame) -> Array:
        """Weights each fold's AUC by the pairs that it compares, which in a subgroup may be very few."""
        totals = np.zeros((2, self.counts.shape[1]))
        labels, scores = rows["label"].to_numpy(), rows["score"].to_numpy()
        for fold, weights in self.split(rows, "fold"):
            totals += wins_and_pairs(labels[fold], scores[fold], weights)
        return ratio(*totals)

    def decision_metrics(self, rows: pd.DataFrame, decisions: pd.Series) -> dict[str, Array]:
        """Gives the draws of recall, precision and the like for labels of 0 and 1, averaged over the repeats."""
        labels, is_positive = rows["label"].to_numpy(), decisions.to_numpy()
        repeats = [
            decision_metrics(labels[part], is_positive[part], weights) for part, weights in self.split(rows, "repeat")
        ]
        return {name: mean_defined([repeat[name] for repeat in repeats]) for name in repeats[0]}

    def estimate(
        self, name: str, draws: Array, lowest: float = 0.0, subjects: int | tuple[int, int] | None = None
    ) -> dict[str, Any]:
        """Gives a metric that lies between `lowest` and 1, with its interval.

        `subjects` are those that it rests on: one count for a rate, or one for each class for an AUC, as by default.
        """
        if subjects is not None and not isinstance(subjects, tuple):
            narrowest = narrowest_for_a_rate(draws[0], subjects, lowest)
        else:
            are_few = self.has_small_class and subjects is None
            narrowest = _narrowest_for_an_auc(draws[0], *(subjects or self.counts_by_class), are_few)
        estimate = super().estimate(name, draws)
        return estimate | {f"{name}_ci": spanning(clipped(estimate[f"{name}_ci"], lowest), narrowest)}

    def paired_difference(self, first: Array, second: Array) -> dict[str, Any]:
        result = super().paired_difference(first, second)
        result["difference_ci"] = clipped(result["difference_ci"], -1)
        difference, fewest = result["difference"], min(self.counts_by_class)
        if fewest < FEWEST_SUBJECTS and first is not second and difference is not None:
            result["difference_ci"] = spanning(result["difference_ci"], narrowest_for_a_rate(difference, fewest, -1))
            # This is the level at which that interval reaches zero.
            result["p"] = max(result["p"], (1 + abs(difference)) ** -fewest)
        return result


def count_subjects(rows: pd.DataFrame, label: object) -> int:
    return len(set(rows["subject"].to_numpy()[rows["label"].to_numpy() == label]))


def clipped(interval: list[float] | None, lowest: float = 0.0) -> list[float] | None:
    return interval and np.clip(interval, lowest, 1).tolist()


def spanning(interval: list[float] | None, ends: Iterable[float]) -> list[float] | None:
    """Widens an interval to these ends. If the sample has no mistakes, resampling gives an interval of no width."""
    values = [*(interval or ()), *(float(end) for end in ends if math.isfinite(end))]
    return interval and [min(values), max(values)]


def narrowest_for_a_rate(value: float, subjects: int, lowest: float = 0.0) -> list[float]:
    """Allows for unseen people: one time in twenty, n subjects include none of a kind that is 3 / n of all people."""
    seen = 0.05 ** (1 / max(subjects, 1))
    return [lowest + (value - lowest) * seen, 1 - (1 - value) * seen]


def _narrowest_for_an_auc(value: float, negatives: int, positives: int, are_few: bool) -> list[float]:
    """Gives the score interval (Newcombe 2006, method 5) for few subjects, and else its width at a perfect AUC."""
    others = max((negatives + positives) / 2 - 1, 0)
    pairs = max(negatives * positives, 1)
    aucs = np.linspace(0, 1, 10001)
    half_width = 1.96 * np.sqrt(
        aucs * (1 - aucs) * (1 + others * ((1 - aucs) / (2 - aucs) + aucs / (1 + aucs))) / pairs
    )
    if are_few or min(negatives, positives) < FEWEST_SUBJECTS:
        inside = aucs[np.abs(aucs - value) <= half_width + 1e-9]
        return [*inside[:1], *inside[-1:]]
    perfect = aucs[1 - aucs <= half_width][0]
    return [value * perfect, 1 - (1 - value) * perfect]
