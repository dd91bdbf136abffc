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
    """One fold's guesses by sample id. Those for the fitted samples leave each one's own label out."""

    by_id: pd.Series
    training_auc: float


class FoldSamples:
    """A fold's samples, looked up once for all shortcuts: the fitted ones, the inner ones, and the scored ones."""

    def __init__(self, labels: pd.Series, fold: Fold) -> None:
        self.places = labels.index.get_indexer(fold.fit + fold.inner + fold.scored)
        self.ids = labels.index[self.places]
        self.training_labels = labels.to_numpy()[self.places[: len(fold.fit) + len(fold.inner)]]
        self.fitted_labels = self.training_labels[: len(fold.fit)]


def guess(columns: list[Column], samples: FoldSamples) -> Guesses:
    """The columns are in the order of the labels that `samples` was made from."""
    values = np.stack([column.values.to_numpy()[samples.places] for column in columns], 1)
    known, training = samples.fitted_labels, samples.training_labels
    if len(columns) > 1:
        guesses = _additive(values, [column.levels is not None for column in columns], known)
    else:
        guesses = _smoothed_rates(values[:, 0], columns[0].levels is not None, known)
    # Left-out rates fall with the own label, which would count against a column with few values.
    steady = np.round(guesses[: len(training)], 1)
    return Guesses(pd.Series(guesses, samples.ids), auc(training, steady))


def _smoothed_rates(values: Array, is_category: bool, known: Array) -> Array:
    """The share of positives among fitted samples of that category, or of nearly that rank."""
    count, prior = len(known), known.mean()
    if is_category:
        cells = values.astype(int)
        kernel = None
    else:
        cells = np.nan_to_num(_ranks(values, count) * _BINS, nan=_BINS).astype(int)  # blanks have their own
        kernel = _kernel(count)
    size = max(cells.max(), _BINS) + 1
    positives: Array = np.bincount(cells[:count], known, size)
    totals: Array = np.bincount(cells[:count], minlength=size)
    if kernel is not None:
        positives, totals = kernel @ positives, kernel @ totals
    own = np.arange(len(values)) < count
    return (positives[cells] - np.pad(known, (0, len(values) - count)) + 2 * prior) / (totals[cells] - own + 2)


@functools.lru_cache(16)
def _kernel(count: int) -> Array:
    """How much each bin counts for each other, with so many fitted samples. The last is the blanks'."""
    distance = np.subtract.outer(np.arange(_BINS), np.arange(_BINS)) / _BINS
    kernel = np.eye(_BINS + 1)
    kernel[:-1, :-1] = np.exp(-0.5 * (distance / (0.5 * count**-0.2)) ** 2)
    return kernel


def _additive(values: Array, is_category: list[bool], known: Array) -> Array:
    """Ridge regression on a few smooth terms for each number and one for each common category."""
    count, terms = len(known), []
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
    turned, target = inputs @ axes, known - known.mean()
    trials = []
    for penalty in (1, 4, 16, 64):
        guesses = turned @ (turned[:count].T @ target / (variances + penalty))
        leverage = turned[:count] ** 2 @ (1 / (variances + penalty))
        guesses[:count] = target - (target - guesses[:count]) / (1 - leverage)  # each one's own label left out
        trials.append(guesses)
    return expit(4 * min(trials, key=lambda guesses: ((guesses[:count] - target) ** 2).sum()))


def _ranks(values: Array, count: int) -> Array:
    """From 0 to 1 among the first `count`; NaN stays NaN."""
    fitted = np.sort(values[:count][np.isfinite(values[:count])])
    places = np.searchsorted(fitted, values) + np.searchsorted(fitted, values, "right")
    return np.where(np.isfinite(values), places / (2 * len(fitted) + 1), np.nan)
