"""Small models that guess a number from shortcuts, on the run's own folds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from covidnet.analysis.audit.columns import Column
from covidnet.stats.metrics import Array

_MOST_CATEGORIES = 32
_PENALTIES = (0.1, 1, 10, 100, 1000)
_MOST_CHOSEN = 5
_LEAST_GAIN = 0.01  # the share of the error that a further column must take away


class NumberGuesses(NamedTuple):
    values: Array  # for all samples; those of the fitted ones leave each one's own label out
    error: float  # the mean squared one on the fitted samples


class NumberModels:
    """Fits ridge regressions on one fold. `indices` are its samples' rows in the columns, the fitted ones first."""

    def __init__(self, columns: Mapping[str, Column], indices: Array, fitted_numbers: Array) -> None:
        self.numbers = fitted_numbers
        count = len(fitted_numbers)
        self.terms = {
            name: _terms(column.values.to_numpy()[indices], column, count) for name, column in columns.items()
        }

    def guess(self, names: Sequence[str]) -> NumberGuesses:
        count = len(self.numbers)
        inputs = np.hstack([self.terms[name] for name in names])
        inputs -= inputs[:count].mean(0)
        variances, axes = np.linalg.eigh(inputs[:count].T @ inputs[:count])
        rotated = inputs @ axes
        centred = self.numbers - self.numbers.mean()
        trials = []
        for penalty in _PENALTIES:
            guesses = rotated @ (rotated[:count].T @ centred / (variances + penalty))
            leverage = rotated[:count] ** 2 @ (1 / (variances + penalty))
            errors = (centred - guesses[:count]) / (1 - leverage)
            guesses[:count] = centred - errors
            trials.append(NumberGuesses(guesses + self.numbers.mean(), float(np.mean(errors**2))))
        return min(trials, key=lambda trial: trial.error)

    def best_together(self, names: Sequence[str]) -> list[str]:
        """Adds one column after another, for as long as that lowers the error on the fitted samples."""
        chosen: list[str] = []
        error = np.inf
        while len(chosen) < min(_MOST_CHOSEN, len(names)):
            errors = {name: self.guess([*chosen, name]).error for name in names if name not in chosen}
            best = min(errors, key=lambda name: errors[name])
            if errors[best] > (1 - _LEAST_GAIN) * error:
                break
            chosen.append(best)
            error = errors[best]
        return chosen


def _terms(values: Array, column: Column, count: int) -> Array:
    """Gives a term for each common category; or for a number, a line that may bend at its quartiles, and its blank."""
    if column.levels is not None:
        commonest = np.argsort(-np.bincount(values[:count].astype(int)), kind="stable")[:_MOST_CATEGORIES]
        return (values[:, None] == commonest).astype(float)
    known = values[:count][np.isfinite(values[:count])]
    if not len(known):
        return np.zeros((len(values), 1))
    low, *quartiles, high = np.quantile(known, [0.005, 0.25, 0.5, 0.75, 0.995])
    clipped = np.nan_to_num(values, nan=quartiles[1]).clip(low, high)
    bends = np.maximum(clipped[:, None] - [low, *quartiles], 0) / (clipped[:count].std() or 1)
    return np.c_[bends, np.isnan(values)]
