"""Metrics of predicted numbers. Each takes weights [samples, draws] and gives a value for each draw."""

import math
from typing import Any

import numpy as np
import pandas as pd

from covidnet.stats.bootstrap import Resamples
from covidnet.stats.metrics import Array, ratio, weighted_sums

COVERAGE = 0.9
"""The share of new people whom a prediction interval holds."""

_RANGES = {  # by the end of a metric's name
    ("kappa", "concordance"): (-1, 1),
    ("coverage", "accuracy", "f1", "precision", "recall"): (0, 1),
    ("mae", "rmse", "per_hour"): (0, math.inf),
}


class NumberResamples(Resamples):
    def estimate(self, name: str, draws: Array) -> dict[str, Any]:
        """Also keeps the interval within the values that the metric can take."""
        estimate = super().estimate(name, draws)
        ends = next((ends for names, ends in _RANGES.items() if name.endswith(names)), None)
        if ends and estimate[f"{name}_ci"]:
            estimate[f"{name}_ci"] = np.clip(estimate[f"{name}_ci"], *ends).tolist()
        return estimate


def weighted_means(weights: Array, *values: Array) -> Array:
    *sums, total = weighted_sums(np.array([*values, np.ones(len(weights))]), weights)
    return ratio(np.array(sums), total)


def mae(labels: Array, scores: Array, weights: Array) -> Array:
    return weighted_means(weights, np.abs(scores - labels))[0]


def rmse(labels: Array, scores: Array, weights: Array) -> Array:
    return np.sqrt(weighted_means(weights, (scores - labels) ** 2)[0])


def bias(labels: Array, scores: Array, weights: Array) -> Array:
    return weighted_means(weights, scores - labels)[0]


def concordance(labels: Array, scores: Array, weights: Array) -> Array:
    """Gives Lin's concordance correlation. For whole grades, that equals Cohen's kappa with quadratic weights."""
    centre = labels.mean() if len(labels) else 0  # so that large numbers lose no digits when they are squared
    labels, scores = labels - centre, scores - centre
    label, score, squares, error = weighted_means(
        weights, labels, scores, labels**2 + scores**2, (scores - labels) ** 2
    )
    return 1 - ratio(error, squares - 2 * label * score)


def stretching_line(scores: Array, labels: Array) -> tuple[float, float]:
    """Gives the shift and the slope under which the scores have the labels' mean and spread.

    Of all straight lines, that one gives the highest concordance.
    """
    slope = float(labels.std() / scores.std()) if scores.std() > 1e-6 * labels.std() else 1.0
    return float(labels.mean() - slope * scores.mean()), slope


def half_width(errors: Array, subjects: pd.Series) -> float:
    """Gives the error that a new person's stays within, nine times in ten. It is NaN for under nine subjects.

    This is split conformal prediction, in which each subject counts once, however many samples they have.
    """
    count = subjects.nunique()
    needed = COVERAGE * (count + 1)
    if needed > count + 1e-9:
        return math.nan
    order = np.argsort(np.abs(errors))
    shares = 1 / subjects.map(subjects.value_counts()).to_numpy(float)
    return float(np.abs(errors)[order][np.searchsorted(np.cumsum(shares[order]), needed - 1e-6)])
