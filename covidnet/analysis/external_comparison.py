"""Compares a run's cross-validation with an external test: the headline metric, the thresholds and the calibration."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from covidnet.stats import metrics
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS, ClassResamples, count_subjects
from covidnet.stats.metrics import Array
from covidnet.stats.operating_points import ExpectedScores, WantedRate, rate_draws
from covidnet.targets import BINARY, Events, Target
from covidnet.targets.numeric import Numeric

WANTED_RATES = (WantedRate("specificity", 0.9), WantedRate("sensitivity", 0.9))
# In these two, the position of a name is the label of the class that it describes.
RATES = ("specificity", "sensitivity")
MEANS = ("negative_mean", "positive_mean")


class Group(NamedTuple):
    """Holds the external scores of people with the same modalities, and what the run expects of such people."""

    expected: ExpectedScores
    rows: pd.DataFrame


class _Estimate(NamedTuple):
    value: float
    low: float
    high: float


def compare_with_external(
    target: Target, cross_validated: pd.DataFrame, external: pd.DataFrame, groups: Mapping[str, Sequence[Group]]
) -> dict[str, Any]:
    """Compares one track. Each result has `expected`, `found` and `difference` with their intervals, or is None.

    `groups` are by output. With several outputs, the track's AUC is the mean over those that both tables have.
    """
    if isinstance(target, Numeric | Events):
        return _compare_numbers(target, cross_validated, external)
    expected = target.class_tables(cross_validated)
    found = target.class_tables(external)
    outputs = {name: _compare_output(expected[name], found[name], groups[name]) for name in target.outputs}
    overall: dict[str, Any] = {"auc": None, "thresholds": [], "calibration": None}
    shared = tuple(name for name, results in outputs.items() if results["auc"])
    if len(outputs) > 1 and shared:
        overall["auc"] = _compared_aucs(type(target)(shared), cross_validated, external)
    return {"target": target.kind} | overall | target.join_results(outputs)


def _compare_numbers(target: Target, cross_validated: pd.DataFrame, external: pd.DataFrame) -> dict[str, Any]:
    """Compares the headline metric; a quantity's bias and the share that its intervals hold; and events' errors."""
    before, now = (target.metrics(target.decide(rows, rows[:0])) for rows in (cross_validated, external))
    results: dict[str, Any] = {"target": target.kind, "thresholds": [], "calibration": None}
    further = ("recall", "false_alarms_per_hour") if isinstance(target, Events) else ("bias", "coverage")
    for key in (target.headline.key, *further):
        expected, found = (
            _Estimate(side[key], *side[f"{key}_ci"]) if side.get(f"{key}_ci") else None for side in (before, now)
        )
        results[key] = _compared(expected, found, min(before["subjects"], now["subjects"]))
    return results


def _compare_output(cross_validated: pd.DataFrame, external: pd.DataFrame, groups: Sequence[Group]) -> dict[str, Any]:
    thresholds = [_at_rate(groups, wanted_rate) for wanted_rate in WANTED_RATES]
    return {
        "auc": _compared_aucs(BINARY, cross_validated, external),
        "thresholds": [results for results in thresholds if results],
        "calibration": _calibration(groups) if _has_both_classes(groups) else None,
    }


def _compared_aucs(target: Target, cross_validated: pd.DataFrame, external: pd.DataFrame) -> dict[str, Any] | None:
    if cross_validated.empty or external.empty:
        return None
    estimates, fewest = [], []
    for rows in (cross_validated, external):
        resamples = target.resamples(rows)
        auc = resamples.estimate("auc", target.headline_draws(resamples, rows))
        estimates.append(_Estimate(auc["auc"], *auc["auc_ci"]) if auc["auc_ci"] else None)
        assert isinstance(resamples, ClassResamples)
        fewest.append(min(resamples.counts_by_class))
    return _compared(estimates[0], estimates[1], min(fewest))


def differs(comparison: dict[str, Any]) -> bool:
    low, high = comparison["difference_ci"]
    return (low > 0 or high < 0) and not comparison.get("too_few")


def _compared(expected: _Estimate | None, found: _Estimate | None, subjects: int) -> dict[str, Any] | None:
    """Compares two independent estimates. The difference's interval follows from theirs (Newcombe 1998)."""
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
    """Tests the threshold for a rate. A group is left out if the run has too few subjects to set its threshold."""
    groups = [group for group in groups if group.expected.subjects[wanted_rate.label] >= wanted_rate.fewest_subjects]
    if not _has_both_classes(groups):
        return None
    points = [group.expected.at(wanted_rate) for group in groups]
    rows = pd.concat(
        group.rows.assign(is_positive=group.rows["score"] >= point.value)
        for group, point in zip(groups, points, strict=True)
    )
    largest_group = int(np.argmax([len(group.rows) for group in groups]))
    results: dict[str, Any] = {
        "set_for": wanted_rate.name,
        "rate": wanted_rate.rate,
        "threshold": points[largest_group].value,
    }
    for label, name in enumerate(RATES):
        subjects = count_subjects(rows, label)
        rate = float((rows["is_positive"][rows["label"] == label] == bool(label)).mean())
        low, high = np.quantile(rate_draws(rate, subjects, np.random.default_rng(0)), [0.025, 0.975])
        expected = [_Estimate(getattr(point, name), *getattr(point, f"{name}_ci")) for point in points]
        found = _Estimate(rate, min(low, rate), max(high, rate))
        results[name] = _compared(_weighted_by_group_size(expected, groups, label), found, subjects)
    return results


def _calibration(groups: Sequence[Group]) -> dict[str, Any]:
    """Compares the calibration. Each class counts the same, so that another share of positives changes nothing."""
    rows = pd.concat(group.rows for group in groups)
    scores_by_class = [rows["score"][rows["label"] == label].to_numpy() for label in (0, 1)]
    results: dict[str, Any] = {}
    for label, name in enumerate(MEANS):
        subjects = count_subjects(rows, label)
        expected = [
            _mean_with_interval(group.expected.scores[label], group.expected.subjects[label]) for group in groups
        ]
        found = _mean_with_interval(scores_by_class[label], subjects)
        results[name] = _compared(_weighted_by_group_size(expected, groups, label), found, subjects)
    largest_group = max(groups, key=lambda group: len(group.rows)).expected
    return results | {"expected_curve": _curve(*largest_group.scores), "found_curve": _curve(*scores_by_class)}


def _curve(negative: Array, positive: Array) -> list[dict[str, float]]:
    labels = np.repeat([0, 1], [len(negative), len(positive)])
    weights = np.where(labels, 0.5 / len(positive), 0.5 / len(negative))
    return metrics.weighted_calibration(labels, np.r_[negative, positive], weights)


def _mean_with_interval(scores: Array, subjects: int) -> _Estimate:
    mean = float(scores.mean())
    half_width = float(stdtrit(subjects - 1, 0.975) * scores.std() / math.sqrt(subjects - 1)) if subjects > 1 else 1.0
    return _Estimate(mean, max(mean - half_width, 0), min(mean + half_width, 1))


def _weighted_by_group_size(estimates: Sequence[_Estimate], groups: Sequence[Group], label: int) -> _Estimate:
    counts = [(group.rows["label"] == label).sum() for group in groups]
    return _Estimate(*np.average(estimates, 0, counts).tolist())


def _has_both_classes(groups: Sequence[Group]) -> bool:
    return len({label for group in groups for label in group.rows["label"].unique()}) == 2
