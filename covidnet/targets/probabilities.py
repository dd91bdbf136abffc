"""From a target's scores to the probability of each class, grade or label, at a stated prevalence.

A sample has one class in each of some sets: the one set of its classes or grades, or a no and a yes for each label.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from covidnet.errors import CovidnetError, suggest
from covidnet.label_text import class_key
from covidnet.stats.calibration import Calibration
from covidnet.stats.metrics import Array
from covidnet.targets.base import UNKNOWN, Target
from covidnet.targets.class_choice import LEAST_SCORE
from covidnet.targets.classification import Classification
from covidnet.targets.ordinal import Ordinal
from covidnet.targets.sample_target import SampleTarget

Prevalence = float | Mapping[str, float]
"""The share of positives; or the share of each class, grade or label by its name."""

_ROUNDED_SHARES = 0.011  # by which shares such as three of 0.33 may miss 1


def has_probabilities(target: Target) -> bool:
    return isinstance(target, Classification | Ordinal)


def require_probabilities(target: Target) -> SampleTarget:
    if not has_probabilities(target):
        raise CovidnetError(f"--prevalence is for classes, grades and labels, and {target.in_words}.")
    assert isinstance(target, SampleTarget)
    return target


def probability_columns(target: Target) -> list[str]:
    return [f"probability:{name}" if name else "probability" for name in _names(target)]


@dataclass(frozen=True)
class Calibrated:
    """A target's calibration, which holds at any prevalence."""

    target: SampleTarget
    calibrations: Sequence[Calibration]  # one for each set of classes
    counts: Array  # [sets, classes], of the samples that it was learned from

    @classmethod
    def learn(cls, target: SampleTarget, labels: Array, scores: Array, subjects: Array) -> "Calibrated":
        evidence = _evidence(target, scores.reshape(len(scores), -1), np)
        calibrations, counts = [], []
        for index, of_set in enumerate(labels.reshape(len(labels), -1).T):
            known = of_set != UNKNOWN
            calibrations.append(Calibration.learn(of_set[known], evidence[known, index], subjects[known]))
            counts.append(np.bincount(of_set[known], minlength=evidence.shape[2]))
        return cls(target, calibrations, np.array(counts))

    @property
    def missing(self) -> list[str]:
        """Names the classes or labels for which it had no samples to learn from."""
        if _is_yes_or_no(self.target):
            return [name for name, counts in zip(_names(self.target), self.counts, strict=True) if not counts.all()]
        return [name for name, count in zip(self.target.names, self.counts[0], strict=True) if not count]

    def at(self, prevalence: Prevalence) -> "Probabilities":
        """One number is the share of each class in turn, beside the others in the run's own proportions."""
        shares = _shares_of(self.target, prevalence)
        if _is_yes_or_no(self.target):
            return self._with_priors(np.c_[1 - shares, shares])
        if isinstance(prevalence, Mapping):
            return self._with_priors(np.tile(shares, (len(shares), 1)))
        others = self.counts * (1 - np.eye(len(shares)))
        return self._with_priors(np.diag(shares) + (1 - prevalence) * others / others.sum(1, keepdims=True))

    def among(self, labels: Array) -> "Probabilities":
        """Takes the prevalences from these labels."""
        classes = np.arange(self.counts.shape[1])
        counts = (labels.reshape(len(labels), -1, 1) == classes).sum(0)
        priors = counts / counts.sum(1, keepdims=True).clip(min=1)
        return self._with_priors(priors if _is_yes_or_no(self.target) else np.tile(priors, (len(classes), 1)))

    def _with_priors(self, priors: Array) -> "Probabilities":
        slopes = np.array([calibration.slopes for calibration in self.calibrations])
        offsets = np.array([calibration.offsets for calibration in self.calibrations])
        return Probabilities(self.target, slopes, offsets + np.log(priors.clip(min=1e-12)), priors)


@dataclass(frozen=True)
class Probabilities:
    """Turns scores into a probability for each of its `names`."""

    target: SampleTarget
    slopes: Array  # [sets, classes]
    offsets: Array  # [names, classes], with the priors in them
    priors: Array  # likewise

    @property
    def names(self) -> list[str]:
        return _names(self.target)

    @property
    def prevalences(self) -> dict[str, float]:
        shares = (self.priors * self._is_named).sum(1).tolist()
        return {name or self.target.names[1]: share for name, share in zip(self.names, shares, strict=True)}

    def __call__(self, scores: Any, xp: Any = np) -> Any:
        """Turns scores [samples, outputs] into [samples, names]. `xp` is NumPy, or a library that follows it."""
        logits = _evidence(self.target, scores, xp) * xp.asarray(self.slopes) + xp.asarray(self.offsets)
        weights = xp.exp(logits - xp.max(logits, axis=2, keepdims=True))
        return xp.sum(weights * xp.asarray(self._is_named), axis=2) / xp.sum(weights, axis=2)

    def outcomes(self, labels: Array) -> Array:
        """Gives 1, 0 or UNKNOWN for each sample and name."""
        labels = labels.reshape(len(labels), -1)
        return np.where(labels == UNKNOWN, UNKNOWN, labels == self._is_named.argmax(1))

    @property
    def _is_named(self) -> Array:
        """Marks, for each name, its class."""
        return np.tile([0.0, 1.0], (len(self.names), 1)) if _is_yes_or_no(self.target) else np.eye(len(self.names))


def _is_yes_or_no(target: SampleTarget) -> bool:
    return target.link_name == "sigmoid"


def _names(target: Target) -> list[str]:
    return target.class_names or [""]


def _evidence(target: SampleTarget, scores: Any, xp: Any) -> Any:
    """Gives what speaks for each class, as [samples, sets, classes]."""
    scores = xp.astype(scores, xp.float64)
    if isinstance(target, Ordinal):  # as if a score lay around its grade's number by a normal law
        middle = (len(target.names) - 1) / 2
        return (scores[..., None] - target.offset - middle) * xp.asarray(np.arange(len(target.names)) - middle)
    chances = xp.stack([1 - scores, scores], axis=2) if _is_yes_or_no(target) else scores[:, None, :]
    return xp.log(xp.maximum(chances, LEAST_SCORE))


def _shares_of(target: SampleTarget, prevalence: Prevalence) -> Array:
    """Checks a prevalence, and gives each name's share. One class or grade may be left out, and gets the rest."""
    names = _names(target)
    for share in prevalence.values() if isinstance(prevalence, Mapping) else [prevalence]:
        if not (isinstance(share, float | np.floating) and 0 < share < 1):
            raise CovidnetError(f"--prevalence: expected a share between 0 and 1, such as 0.02 or 2%, found {share!r}.")
    if not isinstance(prevalence, Mapping):
        return np.full(len(names), prevalence)
    if not target.class_names:
        raise CovidnetError("--prevalence: the run tells yes from no. Give the share of positives, such as 0.02 or 2%.")
    places = {class_key(name): place for place, name in enumerate(names)}
    shares = np.full(len(names), np.nan)
    for name, share in prevalence.items():
        if class_key(str(name)) not in places:
            raise CovidnetError(f"--prevalence: the run has no '{name}'. {suggest(str(name), names)}")
        shares[places[class_key(str(name))]] = share
    left_out = [name for name, share in zip(names, shares, strict=True) if np.isnan(share)]
    if len(left_out) > (0 if _is_yes_or_no(target) else 1):
        raise CovidnetError(f"--prevalence: give the shares of {', '.join(left_out)} too.")
    if _is_yes_or_no(target):
        return shares
    total = np.nansum(shares)
    if (total >= 1) if left_out else (abs(total - 1) > _ROUNDED_SHARES):
        rest = f", and leave nothing for {left_out[0]}" if left_out else ", and must add up to 1"
        raise CovidnetError(f"--prevalence: the shares add up to {total:g}{rest}.")
    return np.nan_to_num(shares, nan=1 - total) if left_out else shares / total
