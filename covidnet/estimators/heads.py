"""The estimators behind the scaling and the PCA: one classifier, one for each of several labels, or a regressor."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax
from sklearn.base import is_classifier, is_regressor
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import AdaBoostClassifier
from sklearn.utils.validation import has_fit_parameter

from covidnet.config import Config
from covidnet.errors import CovidnetError
from covidnet.estimators.imbalance import resample
from covidnet.models.estimators import Family
from covidnet.stats.fusion_rules import as_probabilities, expit
from covidnet.stats.number_metrics import stretching_line
from covidnet.targets import BINARY, UNKNOWN, SampleTarget

_MIN_SCORE = 1e-30


@dataclass(frozen=True)
class Builder:
    """Makes and fits estimators of one family under one choice of settings."""

    config: Config
    family: Family
    settings: dict[str, Any]
    columns: int  # before PCA, whose total variance it keeps
    threads: int

    def classifier(self, rows: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> Any:
        rows, labels = resample(self.config.fitting.imbalance, rows, labels, self.config.seed)
        estimator = self.family.build(self.settings, len(rows), self.columns)
        if is_regressor(estimator):
            raise CovidnetError(f"model.name: {self.config.model.name} is a regressor, and classes need a classifier.")
        return self._fitted(estimator, rows, labels, weights, len(set(labels)))

    def regressor(self, rows: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> Any:
        estimator = self.family.build_regressor(self.settings, len(rows), self.columns)
        if is_classifier(estimator):
            raise CovidnetError(f"model.name: {self.config.model.name} is a classifier, and numbers need a regressor.")
        return self._fitted(estimator, rows, labels, weights, 0)

    def _fitted(self, estimator: Any, rows: np.ndarray, labels: np.ndarray, weights: np.ndarray, classes: int) -> Any:
        inner = estimator.regressor if isinstance(estimator, TransformedTargetRegressor) else estimator
        _complete_parameters(inner, self.config.seed, self.threads, classes)
        if self.config.fitting.imbalance == "weights" and has_fit_parameter(inner, "sample_weight"):
            return estimator.fit(rows, labels, sample_weight=weights)
        return estimator.fit(rows, labels)


@dataclass(frozen=True)
class Head(ABC):
    target: SampleTarget
    estimators: Sequence[Any]
    learned: list[int]
    """The classes, or the places of the labels, that it was fitted on. Any other scores 0."""
    stretch: tuple[float, float] = (0.0, 1.0)
    """The shift and the slope by which a regressor's predictions are moved."""

    @classmethod
    @abstractmethod
    def fit(cls, builder: Builder, target: SampleTarget, rows: np.ndarray, labels: np.ndarray) -> "Head": ...

    @abstractmethod
    def scores(self, rows: np.ndarray) -> np.ndarray: ...

    @property
    def has_steady_scale(self) -> bool:
        """Whether its scores mean the same from one fit to the next. An SVM's margins shift and stretch."""
        return all(
            not hasattr(estimator, "decision_function") or hasattr(estimator, "predict_proba")
            for estimator in self.estimators
        )

    def rescaled(self, scores: np.ndarray, source: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Moves scores from the scale of `source` to that of `reference`, which are two fits' scores for some rows."""
        return scores


class Classifier(Head):
    @classmethod
    def fit(cls, builder: Builder, target: SampleTarget, rows: np.ndarray, labels: np.ndarray) -> Head:
        learned, places = np.unique(labels, return_inverse=True)  # XGBoost takes no gap among them
        return cls(target, [builder.classifier(rows, places, target.sample_weights(labels))], learned.tolist())

    def scores(self, rows: np.ndarray) -> np.ndarray:
        probabilities = np.zeros((len(rows), len(self.target.names)))
        probabilities[:, self.learned] = _probabilities(self.estimators[0], rows, len(self.learned))
        return self.target.from_estimator(probabilities)

    def rescaled(self, scores: np.ndarray, source: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Matches the mean and the spread of the log-odds."""
        before, after = self._log_odds(source), self._log_odds(reference)
        slope = np.sqrt(after.var(0).sum() / (before.var(0).sum() or 1))
        probabilities = self.target.to_estimator(scores).copy()
        probabilities[:, self.learned] = softmax(slope * (self._log_odds(scores) - before.mean(0)) + after.mean(0), 1)
        return self.target.from_estimator(probabilities)

    def _log_odds(self, scores: np.ndarray) -> np.ndarray:
        logs = np.log(self.target.to_estimator(scores)[:, self.learned].clip(min=_MIN_SCORE))
        return logs - logs.mean(1, keepdims=True)


class ClassifierForEachLabel(Head):
    @classmethod
    def fit(cls, builder: Builder, target: SampleTarget, rows: np.ndarray, labels: np.ndarray) -> Head:
        """Each is fitted on the rows for which its label is known, if those have both a yes and a no."""
        weights = target.sample_weights(labels)
        learned = [index for index, column in enumerate(labels.T) if {0, 1} <= set(column)]
        estimators = []
        for index in learned:
            is_known = labels[:, index] != UNKNOWN
            estimators.append(builder.classifier(rows[is_known], labels[is_known, index], weights[is_known, index]))
        return cls(target, estimators, learned)

    @property
    def by_label(self) -> dict[int, Classifier]:
        pairs = zip(self.learned, self.estimators, strict=True)
        return {index: Classifier(BINARY, [estimator], [0, 1]) for index, estimator in pairs}

    def scores(self, rows: np.ndarray) -> np.ndarray:
        scores = np.zeros((len(rows), len(self.target.names)))
        for index, classifier in self.by_label.items():
            scores[:, index] = classifier.scores(rows)
        return scores

    def rescaled(self, scores: np.ndarray, source: np.ndarray, reference: np.ndarray) -> np.ndarray:
        moved = scores.copy()
        for index, classifier in self.by_label.items():
            moved[:, index] = classifier.rescaled(scores[:, index], source[:, index], reference[:, index])
        return moved


class Regressor(Head):
    @classmethod
    def fit(cls, builder: Builder, target: SampleTarget, rows: np.ndarray, labels: np.ndarray) -> Head:
        regressor = builder.regressor(rows, labels.astype(float), target.sample_weights(labels))
        if not target.stretches_scores:
            return cls(target, [regressor], [])
        return cls(target, [regressor], [], stretching_line(np.ravel(regressor.predict(rows)), labels))

    def scores(self, rows: np.ndarray) -> np.ndarray:
        shift, slope = self.stretch
        return self.target.from_estimator(shift + slope * np.ravel(self.estimators[0].predict(rows)).astype(float))


HEADS: dict[str, type[Head]] = {"classes": Classifier, "labels": ClassifierForEachLabel, "number": Regressor}
"""By a target's `estimator_task`."""


def _complete_parameters(estimator: Any, seed: int, threads: int, class_count: int) -> None:
    """Sets the seed and the threads where they are unset, and replaces settings that suit only two classes."""
    parameters = estimator.get_params(deep=False)
    unset = {name for name, value in parameters.items() if value is None}
    if "random_state" in unset:
        estimator.set_params(random_state=seed)
    if "n_jobs" in unset and "n_estimators" in parameters:
        estimator.set_params(n_jobs=threads)
    if class_count > 2:
        if parameters.get("solver") == "liblinear":  # which refuses more than two classes
            estimator.set_params(solver="saga")
        if parameters.get("decision_function_shape") == "ovr":  # whose margins are little more than counts of votes
            estimator.set_params(decision_function_shape="ovo")


def _probabilities(estimator: Any, rows: np.ndarray, class_count: int) -> np.ndarray:
    """Gives each class's probability.

    An SVM's margin goes through a plain sigmoid, since one that is fitted to a few samples can even reverse the order.
    """
    if isinstance(estimator, AdaBoostClassifier):
        # Its own probabilities come from hard votes, so after a round without errors there would be only two scores.
        votes = [member.predict_proba(rows) for member in estimator.estimators_]
        return np.average(votes, 0, estimator.estimator_weights_[: len(votes)])
    if hasattr(estimator, "predict_proba"):
        return estimator.predict_proba(rows)
    logits = 2 * estimator.decision_function(rows)
    if logits.ndim == 1:
        return BINARY.to_estimator(expit(logits))
    if getattr(estimator, "decision_function_shape", None) != "ovo":
        return as_probabilities(expit(logits))
    # Combines each pair's odds, as Price et al. (1995) do. For two classes, that is the sigmoid.
    against = np.zeros((len(rows), class_count, class_count))
    first, second = np.triu_indices(class_count, 1)
    against[:, first, second] = -logits
    against[:, second, first] = logits
    return softmax(-logsumexp(against, 2), 1)
