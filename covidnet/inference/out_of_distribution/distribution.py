"""What a run's recordings of one modality were like, and in what a new one is unlike them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from covidnet.inference.out_of_distribution.traits import Traits

REASONS = ("no cough", "far shorter", "far longer", "narrower bandwidth", "wider bandwidth", "another kind of sound")

_FALSE_ALARM_RATE = 0.05  # of ordinary recordings, by all reasons together
_LEAST_RATE_BY_DISTANCE = 0.01
_COUGH_SHARE = 0.85  # if this share of the recordings has a cough, a new one must have one
_LENGTH_FACTOR, _BANDWIDTH_FACTOR = 2.5, 1.3  # beyond the range of 98 in 100
_LEAST_DEVIATION = 0.02  # in bels
_FOLDS = 10


@dataclass(frozen=True)
class TrainingDistribution:
    """The stored summary of a run's recordings of one modality.

    It reveals no single recording, except through the ends of two ranges.
    """

    rate: int
    needs_cough: bool
    seconds: list[float]  # the least and the most that pass
    bandwidth: list[float]
    mean: list[float]  # of the traits' shapes
    whitening: list[list[float]]
    farthest: float | None = None  # the Mahalanobis distance that passes
    turned_away: float = 0.0  # the share of held-out recordings that do not pass

    @classmethod
    def learn(
        cls, rate: int, traits: Sequence[Traits], coughs: Sequence[bool], subjects: Sequence[str]
    ) -> "TrainingDistribution":
        """Fits the summary. The distance's limit is set on held-out subjects, so that 5% fail for any reason."""
        whole = cls._fit(rate, bool(np.mean(coughs) >= _COUGH_SHARE), traits)
        parts = np.unique(subjects, return_inverse=True)[1] % _FOLDS
        if not parts.any():  # there is only one subject, so nobody can be held out
            return whole
        held_out = []
        for part in np.unique(parts):
            other_rows = np.flatnonzero(parts != part).tolist()
            others = cls._fit(rate, whole.needs_cough, [traits[row] for row in other_rows])
            for row in np.flatnonzero(parts == part).tolist():
                held_out.append((bool(others.reasons(traits[row], coughs[row])), others.distance(traits[row])))
        distances = sorted((distance for is_refused, distance in held_out if not is_refused), reverse=True)
        if not distances:
            return whole
        refused = len(held_out) - len(distances)
        # A new recording passes the k-th greatest of n distances with a chance of k in n + 1.
        rank = math.floor(
            max(_FALSE_ALARM_RATE * (len(held_out) + 1) - refused, _LEAST_RATE_BY_DISTANCE * len(held_out), 1)
        )
        return replace(whole, farthest=distances[rank - 1], turned_away=(refused + rank) / (len(held_out) + 1))

    @classmethod
    def _fit(cls, rate: int, needs_cough: bool, traits: Sequence[Traits]) -> "TrainingDistribution":
        seconds, bandwidths, shapes = map(np.array, zip(*traits, strict=True))
        covariance = np.cov(shapes.T, bias=True)
        shrinkage = min(shapes.shape[1] / len(shapes), 1)
        spreads = np.diag(shrinkage * np.diag(covariance) + _LEAST_DEVIATION**2)
        whitening = np.linalg.cholesky(np.linalg.inv((1 - shrinkage) * covariance + spreads))
        ranges = _range(seconds, _LENGTH_FACTOR), _range(bandwidths, _BANDWIDTH_FACTOR)
        return cls(rate, needs_cough, *ranges, shapes.mean(0).tolist(), whitening.tolist())

    def distance(self, traits: Traits) -> float:
        return float(np.linalg.norm(np.subtract(traits.shape, self.mean) @ np.array(self.whitening)))

    def reasons(self, traits: Traits, has_cough: bool) -> list[str]:
        faults = (
            self.needs_cough and not has_cough,
            traits.seconds < self.seconds[0],
            traits.seconds > self.seconds[1],
            traits.bandwidth < self.bandwidth[0],
            traits.bandwidth > self.bandwidth[1],
            self.farthest is not None and self.distance(traits) > self.farthest,
        )
        return [reason for reason, applies in zip(REASONS, faults, strict=True) if applies]


def _range(values: np.ndarray, factor: float) -> list[float]:
    return (np.quantile(values, (0.01, 0.99)) * (1 / factor, factor)).tolist()
