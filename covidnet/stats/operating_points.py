"""The threshold that gives a specificity or a sensitivity, and what to expect of it."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from covidnet.errors import CovidnetError
from covidnet.stats.metrics import ROUNDING, Array, best_threshold

_DRAWS = 4000
_FEWEST_DIGITS = 4
_SAME_RATE = 0.001
_LEAST_THRESHOLD = 1e-30  # above a score of 0, also in float32
_STEADY_COUNT = 5  # subjects on the rare side of a threshold


class WantedRate(NamedTuple):
    name: str  # 'specificity' or 'sensitivity'
    rate: float

    @classmethod
    def of(cls, specificity: float | None, sensitivity: float | None) -> "WantedRate | None":
        if specificity is not None and sensitivity is not None:
            raise CovidnetError("Give --specificity or --sensitivity, not both: one threshold sets the two together.")
        for name, rate in (("specificity", specificity), ("sensitivity", sensitivity)):
            if rate is not None and not (isinstance(rate, float | np.floating) and 0 < rate < 1):
                raise CovidnetError(f"--{name}: expected a number between 0 and 1, such as 0.9, found {rate!r}.")
            if rate is not None:
                return cls(name, rate)
        return None

    def __str__(self) -> str:
        return f"{self.name} of {self.rate:g}"

    @property
    def label(self) -> int:
        """The class that the rate is of."""
        return int(self.name == "sensitivity")

    @property
    def fewest_subjects(self) -> int:
        """The fewest subjects that can set it. With fewer, even their most extreme score would not give the rate."""
        return math.ceil(1 / min(self.rate, 1 - self.rate) - 1 - 1e-9)

    @property
    def enough_subjects(self) -> int:
        return math.ceil(_STEADY_COUNT / min(self.rate, 1 - self.rate) - 1e-9)


@dataclass(frozen=True)
class OperatingPoint:
    """A threshold, and the rates to expect with it on people and devices like the run's own.

    Attributes:
        value: A score at or above this counts as positive.
        specificity: The share of negatives that stay below it.
        specificity_ci: Its 95% interval.
        sensitivity: The share of positives that reach it.
        sensitivity_ci: Its 95% interval.
    """

    value: float
    specificity: float
    specificity_ci: tuple[float, float]
    sensitivity: float
    sensitivity_ci: tuple[float, float]


@dataclass(frozen=True)
class ExpectedScores:
    """Holds, by class, sorted draws of the scores that new people would get, and the count of subjects behind them."""

    scores: tuple[Array, Array]
    subjects: tuple[int, int]

    def at(self, wanted_rate: WantedRate) -> OperatingPoint:
        value = self._printable_threshold(wanted_rate)
        rates = [float(self._rate(label, value)) for label in (0, 1)]
        intervals = [
            (min(float(np.quantile(draws, 0.025)), rate), max(float(np.quantile(draws, 0.975)), rate))
            for draws, rate in zip(self._rate_draws(wanted_rate), rates, strict=True)
        ]
        return OperatingPoint(float(value), rates[0], intervals[0], rates[1], intervals[1])

    def balanced_threshold(self) -> float:
        """Finds the threshold with the best geometric mean of sensitivity and specificity."""
        labels = np.repeat([0, 1], list(map(len, self.scores)))
        return float(f"{best_threshold(labels, np.concatenate(self.scores)):.9g}")

    def _printable_threshold(self, wanted_rate: WantedRate) -> Array:
        """Finds a short number that gives the same rates, and lies clear of any score that many people share."""
        edge = float(self._threshold(wanted_rate.label, wanted_rate.rate))
        rounding, margin = (ROUND_FLOOR, 1 - ROUNDING) if wanted_rate.label else (ROUND_CEILING, 1 + ROUNDING)
        for digits in range(_FEWEST_DIGITS, 9):
            value = float(Context(digits, rounding).create_decimal(edge))
            beyond = np.array([edge, value * margin])
            if all(np.ptp(self._rate(label, beyond)) <= _SAME_RATE for label in (0, 1)):
                break
        return np.array(value)

    def _rate_draws(self, wanted_rate: WantedRate) -> tuple[Array, Array]:
        """Draws what the true specificity and sensitivity may be, given how few subjects placed the threshold."""
        rng = np.random.default_rng(0)
        label, other_label = wanted_rate.label, 1 - wanted_rate.label
        reached = self._rate(label, self._threshold(label, wanted_rate.rate))
        asked = rate_draws(reached, self.subjects[label], rng)
        following = rate_draws(self._rate(other_label, self._threshold(label, asked)), self.subjects[other_label], rng)
        return (following, asked) if label else (asked, following)

    def _threshold(self, label: int, rate: float | Array) -> Array:
        """Gives the threshold for a class's rate. Where scores tie, the rate is exceeded rather than missed."""
        if label:
            return np.quantile(self.scores[1], 1 - rate, method="lower") * (1 - ROUNDING)
        return np.maximum(np.quantile(self.scores[0], rate, method="higher") * (1 + ROUNDING), _LEAST_THRESHOLD)

    def _rate(self, label: int, threshold: Array) -> Array:
        below = np.searchsorted(self.scores[label], threshold) / len(self.scores[label])
        return 1 - below if label else below


def rate_draws(rate: float | Array, count: int, rng: np.random.Generator) -> Array:
    """Draws from Jeffreys' posterior for a share of `count`, which has some width even at 0 and 1."""
    return rng.beta(rate * count + 0.5, (1 - rate) * count + 0.5, _DRAWS)
