"""Small models that guess the label from a shortcut, on the run's own folds."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from covidnet.analysis.audit.columns import Column
from covidnet.corpus.splits import Fold
from covidnet.stats.fusion_rules import expit
from covidnet.stats.metrics import Array, auc

_BINS = 256
_MOST_TERMS = 32


@dataclass(frozen=True)
class Guesses:
    """Holds one fold's guesses by sample id. Those for the fitted samples leave each one's own label out."""

    by_id: pd.Series
    training_auc: float


class FoldSamples:
    """Looks up a fold's samples once for all shortcuts: the fitted ones, the inner ones, and the scored ones."""

    def __init__(self, labels: pd.Series, fold: Fold) -> None:
        self.indices = labels.index.get_indexer(fold.fit + fold.inner + fold.scored)
        self.ids = labels.index[self.indices]
        self.training_labels = labels.to_numpy()[self.indices[: len(fold.fit) + len(fold.inner)]]
        self.fitted_labels = self.training_labels[: len(fold.fit)]


def guess(columns: list[Column], samples: FoldSamples) -> Guesses:
    """Guesses a fold's labels from columns, whose rows are in the order of the labels that `samples` was made from."""
    values = np.stack([column.values.to_numpy()[samples.indices] for column in columns], 1)
    if len(columns) > 1:
        guesses = _additive(values, [column.levels is not None for column in columns], samples.fitted_labels)
    else:
        guesses = _smoothed_rates(values[:, 0], columns[0].levels is not None, samples.fitted_labels)
    # A leave-one-out rate is lower for a positive sample, which would count against a column with few values.
    rounded = np.round(guesses[: len(samples.training_labels)], 1)
    return Guesses(pd.Series(guesses, samples.ids), auc(samples.training_labels, rounded))


def _smoothed_rates(values: Array, is_category: bool, labels: Array) -> Array:
    """Gives the share of positives among the fitted samples of that category, or of nearly that rank."""
    count, prior = len(labels), labels.mean()
    if is_category:
        cells = values.astype(int)
        kernel = None
    else:
        cells = np.nan_to_num(_ranks(values, count) * _BINS, nan=_BINS).astype(int)  # blanks have their own
        kernel = _kernel(count)
    size = max(cells.max(), _BINS) + 1
    positives: Array = np.bincount(cells[:count], labels, size)
    totals: Array = np.bincount(cells[:count], minlength=size)
    if kernel is not None:
        positives, totals = kernel @ positives, kernel @ totals
    is_fitted = np.arange(len(values)) < count
    return (positives[cells] - np.pad(labels, (0, len(values) - count)) + 2 * prior) / (totals[cells] - is_fitted + 2)


@functools.lru_cache(16)
def _kernel(count: int) -> Array:
    """Gives the weight of each bin for each other bin, for `count` fitted samples. The last bin holds the blanks."""
    distance = np.subtract.outer(np.arange(_BINS), np.arange(_BINS)) / _BINS
    kernel = np.eye(_BINS + 1)
    kernel[:-1, :-1] = np.exp(-0.5 * (distance / (0.5 * count**-0.2)) ** 2)
    return kernel


def _additive(values: Array, is_category: list[bool], labels: Array) -> Array:
    """Fits a ridge regression on a few smooth terms for each number, and on one for each common category."""
    count = len(labels)
    terms = []
    for column, category in zip(values.T, is_category, strict=True):
        if category:
            commonest = np.argsort(-np.bincount(column[:count].astype(int)), kind="stable")[:_MOST_TERMS]
            terms.append(column[:, None] == commonest)
        else:
            ranks = _ranks(column, count)[:, None]
            smooth = np.hstack((2 * ranks - 1, np.cos(np.pi * ranks * [2, 3, 4]) / [2, 3, 4]))
            terms += [np.nan_to_num(smooth), np.isnan(ranks)]
    inputs = np.hstack(terms).astype(float)
    inputs -= inputs[:count].mean(0)
    variances, axes = np.linalg.eigh(inputs[:count].T @ inputs[:count])
    rotated = inputs @ axes
    target = labels - labels.mean()
    trials = []
    for penalty in (1, 4, 16, 64):
        guesses = rotated @ (rotated[:count].T @ target / (variances + penalty))
        leverage = rotated[:count] ** 2 @ (1 / (variances + penalty))
        guesses[:count] = target - (target - guesses[:count]) / (1 - leverage)  # each one's own label left out
        trials.append(guesses)
    return expit(4 * min(trials, key=lambda guesses: ((guesses[:count] - target) ** 2).sum()))


def _ranks(values: Array, count: int) -> Array:
    """Ranks the values from 0 to 1 among the first `count` of them. NaN stays NaN."""
    fitted = np.sort(values[:count][np.isfinite(values[:count])])
    positions = np.searchsorted(fitted, values) + np.searchsorted(fitted, values, "right")
    return np.where(np.isfinite(values), positions / (2 * len(fitted) + 1), np.nan)
