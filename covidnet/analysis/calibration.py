"""Judges calibrated probabilities on people whom the calibration has not seen."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from covidnet.stats.calibration import calibration_error, errors_by_chance
from covidnet.stats.metrics import calibration
from covidnet.targets import UNKNOWN, SampleTarget, Target
from covidnet.targets.classification import Classification
from covidnet.targets.probabilities import Calibrated, Probabilities, has_probabilities

SMALL_ERROR = 0.05


def judge_on_folds(target: Target, rows: pd.DataFrame, inner: pd.DataFrame | None) -> dict[str, Any] | None:
    """Calibrates each fold of a track on its inner scores, at their prevalence. Gives None where there are none."""
    if inner is None or not has_probabilities(target) or not set(rows["fold"]) <= set(inner["fold"]):
        return None
    assert isinstance(target, SampleTarget)
    inner_by_fold = dict(list(inner.groupby("fold")))
    parts = []
    for fold, scored in rows.groupby("fold"):
        known = inner_by_fold[fold]
        labels = target.labels_in(known)
        calibrated = Calibrated.learn(target, labels, target.scores_in(known), known["subject"].to_numpy())
        parts.append((calibrated.among(labels), scored))
    return judge(target, parts)


def judge(target: SampleTarget, parts: Iterable[tuple[Probabilities, pd.DataFrame]]) -> dict[str, Any] | None:
    """Gives the calibration error of the probabilities, and of the scores as they are, as means over the classes.

    `by_chance` is an error that right probabilities pass only one time in twenty, on so few people. `curve` has all
    classes' probabilities in bins.
    """
    columns = []
    for probabilities, rows in parts:
        scores = target.scores_in(rows).reshape(len(rows), -1)
        outcomes = probabilities.outcomes(target.labels_in(rows))
        columns.append((outcomes, probabilities(scores), scores, rows["subject"].to_numpy()))
    if not columns:
        return None
    outcomes, chances, scores, subjects = map(np.concatenate, zip(*columns, strict=True))
    is_known = outcomes != UNKNOWN
    known_by_name = [(index, known) for index, known in enumerate(is_known.T) if known.any()]

    def error_of(values: np.ndarray) -> float:
        errors = [calibration_error(outcomes[known, index], values[known, index]) for index, known in known_by_name]
        return float(np.mean(errors))

    draws = [errors_by_chance(chances[known, index], subjects[known]) for index, known in known_by_name]
    return {
        "error": error_of(chances),
        "error_of_scores": error_of(scores) if isinstance(target, Classification) else None,
        "by_chance": float(np.quantile(np.mean(draws, 0), 0.95)),
        "curve": calibration(outcomes[is_known], chances[is_known]),
    }


def is_off(judged: dict[str, Any]) -> bool:
    """Tells whether the probabilities are off by more than chance, and by enough to matter."""
    return judged["error"] > max(judged["by_chance"], SMALL_ERROR)
