"""What a run's own data promised, beside what an external corpus gave: the AUC, the thresholds and the calibration."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from covidnet.stats import metrics
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS, count_subjects
from covidnet.stats.metrics import Array
from covidnet.stats.operating_points import ExpectedScores, WantedRate, rate_draws
from covidnet.targets import BINARY, Multiclass, Target
from covidnet.targets.classification import Classification

WANTED_RATES = (WantedRate("specificity", 0.9), WantedRate("sensitivity", 0.9))
RATES = ("specificity", "sensitivity")  # of the negatives, and of the positives
MEANS = ("negative_mean", "positive_mean")


class Group(NamedTuple):
    """External scores of people with the same modalities, and what the run expects of such people."""

    expected: ExpectedScores
    rows: pd.DataFrame


class _Estimate(NamedTuple):
    value: float
    low: float
    high: float


def carry_over(
    target: Target, cross_validated: pd.DataFrame, external: pd.DataFrame, groups: Mapping[str, Sequence[Group]]
) -> dict[str, Any]:
    """Compares one track. Each result has `expected`, `found` and `difference` with their intervals, or is None.

    `groups` are by output. With several outputs, the track's AUC is the mean over those that both tables have.
    """
    before, here = target.split_by_output(cross_validated), target.split_by_output(external)
    outputs = {name: _carry_over_output(before[name], here[name], groups[name]) for name in target.outputs}
    overall: dict[str, Any] = {"auc": None, "thresholds": [], "calibration": None}
    shared = tuple(name for name, results in outputs.items() if results["auc"])
    if len(outputs) > 1 and shared:
        overall["auc"] = _compared_aucs(Multiclass(shared), cross_validated, external)
    return {"target": target.kind} | overall | target.join_results(outputs)


def _carry_over_output(
    cross_validated: pd.DataFrame, external: pd.DataFrame, groups: Sequence[Group]
) -> dict[str, Any]:
    thresholds = [_at_rate(groups, wanted_rate) for wanted_rate in WANTED_RATES]
    return {
        "auc": _compared_aucs(BINARY, cross_validated, external),
        "thresholds": [results for results in thresholds if results],
        "calibration": _calibration(groups) if _has_both_classes(groups) else None,
    }


def _compared_aucs(target: Classification, before: pd.DataFrame, here: pd.DataFrame) -> dict[str, Any] | None:
    if before.empty or here.empty:
        return None
    estimates, fewest = [], []
    for rows in (before, here):
        resamples = target.resamples(rows)
        auc = resamples.estimate("auc", target.headline_draws(resamples, rows))
        estimates.append(_Estimate(auc["auc"], *auc["auc_ci"]) if auc["auc_ci"] else None)
        fewest.append(min(resamples.counts_by_class))
    return _compared(estimates[0], estimates[1], min(fewest))


def differs(figure: dict[str, Any]) -> bool:
    low, high = figure["difference_ci"]
    return (low > 0 or high < 0) and not figure.get("too_few")


def _compared(expected: _Estimate | None, found: _Estimate | None, subjects: int) -> dict[str, Any] | None:
    """The two are independent, so the difference's interval follows from theirs (Newcombe 1998)."""
    if expected is None or found is None:
        return None
    difference = found.value - expected.value
    below = math.hypot(found.value - found.low, expected.high - expected.value)
    above = math.hypot(found.high - found.value, expected.value - expected.low)
    return {
        "expected": expected.value,
        "expected_ci": [expected.low, expected.high],
        "found": found.value,
        "found_ci": [found.low, found.high],
        "difference": difference,
        "difference_ci": [difference - below, difference + above],
        "too_few": subjects < FEWEST_SUBJECTS,
    }


def _at_rate(groups: Sequence[Group], wanted_rate: WantedRate) -> dict[str, Any] | None:
    """Left out are those whose threshold the run has too few subjects for."""
    groups = [group for group in groups if group.expected.subjects[wanted_rate.label] >= wanted_rate.fewest_subjects]
    if not _has_both_classes(groups):
        return None
    points = [group.expected.at(wanted_rate) for group in groups]
    rows = pd.concat(
        own.assign(is_positive=own["score"] >= p.value) for (_, own), p in zip(groups, points, strict=True)
    )
    commonest = int(np.argmax([len(group.rows) for group in groups]))
    figures: dict[str, Any] = {
        "set_for": wanted_rate.name,
        "rate": wanted_rate.rate,
        "threshold": points[commonest].value,
    }
    for label, name in enumerate(RATES):
        own, subjects = rows[rows["label"] == label], count_subjects(rows, label)
        rate = float((own["is_positive"] == bool(label)).mean())
        low, high = np.quantile(rate_draws(rate, subjects, np.random.default_rng(0)), [0.025, 0.975])
        expected = [_Estimate(getattr(point, name), *getattr(point, f"{name}_ci")) for point in points]
        found = _Estimate(rate, min(low, rate), max(high, rate))
        figures[name] = _compared(_mixed(expected, groups, label), found, subjects)
    return figures


def _calibration(groups: Sequence[Group]) -> dict[str, Any]:
    """Each class counts the same, as in training, so that another share of positives changes nothing."""
    rows, figures = pd.concat(group.rows for group in groups), dict[str, Any]()
    for label, name in enumerate(MEANS):
        own, subjects = rows[rows["label"] == label], count_subjects(rows, label)
        expected = [_mean(group.expected.scores[label], group.expected.subjects[label]) for group in groups]
        found = _mean(own["score"].to_numpy(), subjects)
        figures[name] = _compared(_mixed(expected, groups, label), found, subjects)
    commonest = max(groups, key=lambda group: len(group.rows)).expected
    found_scores = [rows["score"][rows["label"] == label].to_numpy() for label in (0, 1)]
    return figures | {"expected_curve": _curve(*commonest.scores), "found_curve": _curve(*found_scores)}


def _curve(negative: Array, positive: Array) -> list[dict[str, float]]:
    labels = np.repeat([0, 1], [len(negative), len(positive)])
    weights = np.where(labels, 0.5 / len(positive), 0.5 / len(negative))
    return metrics.weighted_calibration(labels, np.r_[negative, positive], weights)


def _mean(scores: Array, subjects: int) -> _Estimate:
    mean = float(scores.mean())
    reach = float(stdtrit(subjects - 1, 0.975) * scores.std() / math.sqrt(subjects - 1)) if subjects > 1 else 1.0
    return _Estimate(mean, max(mean - reach, 0), min(mean + reach, 1))


def _mixed(estimates: Sequence[_Estimate], groups: Sequence[Group], label: int) -> _Estimate:
    counts = [(group.rows["label"] == label).sum() for group in groups]
    return _Estimate(*np.average(estimates, 0, counts).tolist())


def _has_both_classes(groups: Sequence[Group]) -> bool:
    return len({label for group in groups for label in group.rows["label"].unique()}) == 2
