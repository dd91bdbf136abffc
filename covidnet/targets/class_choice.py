"""From a score for each class to the one class that is `predicted`.

The highest score will not do. Training holds very rare classes back, some models take no weights, and a challenge may
count one class five times. So the scores are calibrated on inner scores, weighted by what each sample is worth.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from covidnet.stats.challenges import CHALLENGES
from covidnet.stats.metrics import Array

LEAST_SCORE = 1e-6
_SHARPNESS = (1, 50)  # flatter scores would fit better, but then the offsets decide alone, and all get one class

# A class that a challenge does not count can only lose it a sample, so it must be this much likelier than any other.
_ODDS_FOR_UNCOUNTED = 10


@dataclass(frozen=True)
class ClassChoice:
    """The class with the highest `sharpness` x log score + `offsets` is predicted."""

    names: tuple[str, ...]
    sharpness: float = 1.0
    offsets: Array | float = 0.0

    @classmethod
    def learn(
        cls, names: tuple[str, ...], labels: Array, scores: Array, subjects: pd.Series, challenge: str
    ) -> "ClassChoice":
        """Aims at the challenge's score, or else at balanced accuracy. With under two classes, the top score wins."""
        truth = labels[:, None] == np.arange(len(names))
        counts = truth.sum(0)
        worth = CHALLENGES[challenge].worth(names, counts) if challenge else 1 / counts.clip(min=1)
        is_present = counts > 0
        is_uncounted = (worth == 0) & is_present
        worth = np.where(worth > 0, worth, worth[worth > 0].min(initial=1))
        if is_present.sum() < 2:
            return cls(names)
        weighted_truth = truth[:, is_present] * worth[is_present]
        sharpness, *learned = _calibrate(_logs(scores)[:, is_present], weighted_truth, subjects.nunique())
        offsets = np.full(len(names), min(learned))  # nothing speaks for a class that has no inner samples
        offsets[is_present] = learned
        return cls(names, sharpness, offsets - is_uncounted * np.log(_ODDS_FOR_UNCOUNTED))

    def __call__(self, scores: Array) -> dict[str, list[Any]]:
        labels = (self.sharpness * _logs(scores) + self.offsets).argmax(1)
        return {"predicted": [self.names[label] for label in labels]}

    def as_metadata(self) -> dict[str, Any]:
        offsets = np.broadcast_to(self.offsets, len(self.names)).tolist()
        return {"class_choice": {"sharpness": self.sharpness, "offsets": offsets}}


def _logs(scores: Array) -> Array:
    return np.log(scores.clip(min=LEAST_SCORE))


def _calibrate(logs: Array, truth: Array, subjects: int) -> list[float]:
    """The sharpness and the offsets with the least cross-entropy. `truth` has each sample's weight under its class.

    The evidence counts by its subjects, however many samples each has, against a standard normal prior on the offsets.
    """
    from scipy.optimize import minimize

    truth, count = truth / truth.sum() * subjects, logs.shape[1]
    start, pull = np.r_[1.0, np.zeros(count)], np.r_[0.01, np.ones(count)]

    def loss(values: Array) -> tuple[float, Array]:
        fitted, moved = log_softmax(values[0] * logs + values[1:], 1), values - start
        errors = np.exp(fitted) * truth.sum(1, keepdims=True) - truth
        gradient = np.r_[(errors * logs).sum(), errors.sum(0)] + pull * moved
        return pull @ moved**2 / 2 - (truth * fitted).sum(), gradient

    return minimize(loss, start, jac=True, bounds=[_SHARPNESS, *[(None, None)] * count]).x.tolist()
