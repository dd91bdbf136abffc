"""Small models that guess the label from a shortcut, on the run's own folds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from covidnet.data.splits import Fold
from covidnet.scoring.audit.columns import Column
from covidnet.scoring.metrics import Array, auc

_BINS = 256


@dataclass(frozen=True)
class Guesses:
    """One fold's guesses by sample id. Those for the fitted samples leave each one's own label out."""

    by_id: pd.Series
    merit: float  # their AUC on the training subjects


def guess(columns: list[Column], labels: pd.Series, fold: Fold) -> Guesses:
    ids = fold.fit + fold.inner + fold.scored
    values = np.stack([column.values.loc[ids].to_numpy() for column in columns], 1)
    known = labels.loc[fold.fit].to_numpy()
    if len(columns) > 1:
        guesses = _forest(values, [column.levels is not None for column in columns], known)
    else:
        guesses = _smoothed_rates(values[:, 0], columns[0].levels is not None, known)
    training = labels.loc[fold.fit + fold.inner].to_numpy()
    # Left-out rates fall with the own label, which would count against a column with few values.
    steady = np.round(guesses[: len(training)], 1)
    return Guesses(pd.Series(guesses, ids), auc(training, steady))


def _smoothed_rates(values: Array, is_category: bool, known: Array) -> Array:
    """The share of positives among fitted samples of that category, or of nearly that rank."""
    count, prior = len(known), known.mean()
    if is_category:
        cells = values.astype(int)
        kernel = None
    else:
        fitted = np.sort(values[:count][np.isfinite(values[:count])])
        ranks = (np.searchsorted(fitted, values) + np.searchsorted(fitted, values, "right")) / (
            2 * len(fitted) + 1
        )
        cells = np.where(np.isfinite(values), ranks * _BINS, _BINS).astype(
            int
        )  # blanks have a cell of their own
        distance = np.subtract.outer(range(_BINS), range(_BINS)) / _BINS
        kernel = np.eye(_BINS + 1)
        kernel[:-1, :-1] = np.exp(-0.5 * (distance / (0.5 * count**-0.2)) ** 2)
    size = max(cells.max(), _BINS) + 1
    positives, totals = (np.bincount(cells[:count], weights, size) for weights in (known, np.ones(count)))
    if kernel is not None:
        positives, totals = kernel @ positives, kernel @ totals
    own = np.arange(len(values)) < count
    return (positives[cells] - np.pad(known, (0, len(values) - count)) + 2 * prior) / (
        totals[cells] - own + 2
    )


def _forest(values: Array, is_category: list[bool], known: Array) -> Array:
    from sklearn.ensemble import RandomForestClassifier

    count = len(known)
    parts = []
    for column, category in zip(values.T, is_category, strict=True):
        commonest = (
            np.argsort(-np.bincount(column[:count].astype(int)), kind="stable")[:16] if category else None
        )
        parts.append(column[:, None] if commonest is None else column[:, None] == commonest)
    inputs = np.hstack(parts).astype(np.float32)
    forest = RandomForestClassifier(
        40, min_samples_leaf=max(2, round(count**0.5 / 3)), max_samples=min(count, 2000), random_state=0
    ).fit(inputs[:count], known)
    votes = np.stack(
        [
            tree.predict_proba(inputs, check_input=not np.isfinite(inputs).all())[:, 1]
            for tree in forest.estimators_
        ]
    )
    unseen = np.ones_like(votes)
    for tree, drawn in enumerate(forest.estimators_samples_):
        unseen[tree, drawn] = 0
    return ((votes * unseen).sum(0) + known.mean()) / (unseen.sum(0) + 1)
