"""Learns how far scores can be believed, and measures how well probabilities match what happens."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from covidnet.stats.metrics import Array, calibration

ABSENT = -1e4
"""The offset of a class that had no samples, so that its probability is 0."""

_PULL = 0.01  # towards the scores as they are; it only settles what the samples leave open
_DRAWS = 400


@dataclass(frozen=True)
class Calibration:
    """Among classes that are equally common, their probabilities are `softmax(slopes * evidence + offsets)`.

    With the scores' logarithms as the evidence, that is vector scaling, and for two classes beta calibration.
    """

    slopes: Array
    offsets: Array

    @classmethod
    def learn(cls, labels: Array, evidence: Array, subjects: Array) -> "Calibration":
        """Learns from held-out evidence [samples, classes]. A class counts by its subjects, and not by its samples.

        As Platt did, it takes one subject of each class to be mislabelled, so that a few cannot make it certain.
        """
        from scipy.optimize import minimize

        present = np.unique(labels)
        slopes, offsets = np.zeros(evidence.shape[1]), np.full(evidence.shape[1], ABSENT)
        offsets[present] = 0
        if len(present) < 2:
            return cls(slopes, offsets)
        is_of_class = labels[:, None] == present
        people = np.array([len(set(subjects[members])) for members in is_of_class.T])
        doubt = is_of_class @ (1 / (people + 2))
        truth = np.where(is_of_class, 1 - doubt[:, None], doubt[:, None] / (len(present) - 1))
        truth *= (is_of_class @ (people / is_of_class.sum(0)))[:, None]
        evidence, log_shares = evidence[:, present], np.log(people)
        start = np.repeat([1.0, 0.0], len(present))

        def loss(values: Array) -> tuple[float, Array]:
            slope, offset = values.reshape(2, -1)
            fitted = log_softmax(slope * evidence + offset + log_shares, 1)
            errors = np.exp(fitted) * truth.sum(1, keepdims=True) - truth
            moved = values - start
            gradient = np.r_[(errors * evidence).sum(0), errors.sum(0)] + _PULL * moved
            return _PULL * moved @ moved / 2 - (truth * fitted).sum(), gradient

        bounds = [(0, None)] * len(present) + [(None, None)] * len(present)  # a higher score never means less
        slopes[present], offsets[present] = minimize(loss, start, jac=True, bounds=bounds).x.reshape(2, -1)
        return cls(slopes, offsets)


def calibration_error(labels: Array, probabilities: Array) -> float:
    """Gives the expected calibration error: how far the share of positives is from the probability, in ten bins."""
    bins = calibration(labels, probabilities)
    return sum(entry["samples"] * abs(entry["score"] - entry["positive"]) for entry in bins) / len(labels)


def errors_by_chance(probabilities: Array, subjects: Array) -> Array:
    """Draws the calibration errors that these probabilities would show if they were right.

    A person's samples share one draw, since they are not independent.
    """
    people, names = pd.factorize(subjects)
    rng = np.random.default_rng(0)
    draws = (rng.random(len(names))[people] < probabilities for _ in range(_DRAWS))
    return np.array([calibration_error(labels, probabilities) for labels in draws])
