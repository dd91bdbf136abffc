"""From a score for each class to the one class that is `predicted`.

The highest score will not do. Training holds very rare classes back, some models take no weights, and a challenge may
count one class five times. So the scores are calibrated on inner scores, weighted by what each sample is worth.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_softmax

from covidnet.analysis.challenges import CHALLENGES
from covidnet.analysis.metrics import Array
from covidnet.corpus.classes import Classes

_LEAST_SCORE = 1e-6
_SHARPNESS = (1, 50)  # flatter scores would fit better, but then the offsets decide alone, and all get one class

# A class that a challenge does not count can only lose it a sample, so it must be this much likelier than any other.
_ODDS_FOR_UNCOUNTED = 10


@dataclass(frozen=True)
class ClassChoice:
    """The class with the highest `sharpness` x log score + `offsets` is predicted."""

    classes: Classes
    sharpness: float = 1.0
    offsets: Array | float = 0.0

    @classmethod
    def learn(cls, inner: pd.DataFrame, challenge: str = "") -> "ClassChoice":
        """For the challenge's score, or else for balanced accuracy. With under two classes, the highest score wins."""
        classes = Classes.in_columns(inner.columns)
        truth = inner["label"].to_numpy(object)[:, None] == np.array(classes.names, object)
        counts = truth.sum(0)
        worth = CHALLENGES[challenge].worth(classes.names, counts) if challenge else 1 / counts.clip(min=1)
        is_uncounted = (worth == 0) & (counts > 0)
        worth = np.where(worth > 0, worth, worth[worth > 0].min(initial=1))
        if (known := counts > 0).sum() < 2:
            return cls(classes)
        logs = _logs(classes.scores_in(inner))
        sharpness, *found = _calibrate(logs[:, known], truth[:, known] * worth[known], inner["subject"].nunique())
        offsets = np.full(len(classes), min(found))  # nothing speaks for a class that has no inner samples
        offsets[known] = found
        return cls(classes, sharpness, offsets - is_uncounted * np.log(_ODDS_FOR_UNCOUNTED))

    def __call__(self, scores: Array) -> list[str]:
        """Of scores [samples, classes]."""
        return [self.classes.names[label] for label in (self.sharpness * _logs(scores) + self.offsets).argmax(1)]


def with_predicted(scores: pd.DataFrame, inner: pd.DataFrame | None, challenge: str = "") -> pd.DataFrame:
    """A table of named classes gets that column, unless it has it. Each fold goes by its own inner scores."""
    classes = Classes.in_columns(scores.columns)
    if not classes.are_named or "predicted" in scores:
        return scores
    inner, predicted = scores[:0] if inner is None else inner, np.empty(len(scores), object)
    for _, places in scores.groupby(["track", "fold"]).indices.items():
        rows = scores.iloc[places]
        own = inner[(inner["track"] == rows["track"].iloc[0]) & (inner["fold"] == rows["fold"].iloc[0])]
        predicted[places] = ClassChoice.learn(own, challenge)(classes.scores_in(rows))
    return scores.assign(predicted=predicted)


def _logs(scores: Array) -> Array:
    return np.log(scores.clip(min=_LEAST_SCORE))


def _calibrate(logs: Array, truth: Array, subjects: int) -> list[float]:
    """The sharpness and the offsets with the least cross-entropy. `truth` has each sample's weight under its class.

    The evidence counts by its subjects, however many samples each has, against a standard normal prior on the offsets.
    """
    truth, count = truth / truth.sum() * subjects, logs.shape[1]
    start, pull = np.r_[1.0, np.zeros(count)], np.r_[0.01, np.ones(count)]

    def loss(values: Array) -> tuple[float, Array]:
        fitted, moved = log_softmax(values[0] * logs + values[1:], 1), values - start
        errors = np.exp(fitted) * truth.sum(1, keepdims=True) - truth
        gradient = np.r_[(errors * logs).sum(), errors.sum(0)] + pull * moved
        return pull @ moved**2 / 2 - (truth * fitted).sum(), gradient

    return minimize(loss, start, jac=True, bounds=[_SHARPNESS, *[(None, None)] * count]).x.tolist()
