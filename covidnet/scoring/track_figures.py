"""All the figures of a score table, track by track."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from covidnet.data.corpus import FUSION
from covidnet.scoring import metrics
from covidnet.scoring.bootstrap import Resamples, least_for_a_share, mean_defined, number, spanning
from covidnet.scoring.metrics import Array

PREVALENCES = (0.01, 0.05, 0.2)
_LEAST_SHARED = 0.5


def leading_track(figures: Mapping[str, Mapping[str, Any]]) -> str:
    """The fusion track, or else the one with the highest AUC."""
    return FUSION if FUSION in figures else max(figures, key=lambda track: figures[track]["auc"] or 0)


def in_track_order(tracks: Any) -> list[str]:
    return sorted(set(tracks), key=lambda track: (track == FUSION, track))


def figures_by_track(
    scores: pd.DataFrame, inner: pd.DataFrame | None, subsets: Mapping[str, Collection[str]] | None = None
) -> dict[str, Any]:
    """`subsets` are the ids of samples that get figures of their own, by name."""
    inner = scores[:0] if inner is None else inner
    return {
        track: _track(scores[scores["track"] == track], inner[inner["track"] == track])
        | _other_views(scores[scores["track"] == track], subsets or {})
        for track in in_track_order(scores["track"])
    }


def compare(first: pd.DataFrame, second: pd.DataFrame) -> dict[str, Any] | None:
    """The paired test of two systems' AUC on one track; None unless they share samples, labels and folds.

    Two external tests may each have left out some audio. They are compared on the `samples` that both have.
    """
    both = first.merge(second, on=["id", "repeat", "fold", "label"], suffixes=("", "_second"))
    is_one_fold = first["fold"].nunique() == second["fold"].nunique() == 1
    if len(both) < max(len(first), len(second)) * (_LEAST_SHARED if is_one_fold else 1) or both["label"].nunique() < 2:
        return None
    resamples = Resamples(both)
    return resamples.paired_difference(resamples.auc(both), resamples.auc(both, "score_second")) | {
        "samples": len(both)
    }


def _other_views(rows: pd.DataFrame, subsets: Mapping[str, Collection[str]]) -> dict[str, Any]:
    views: dict[str, Any] = {}
    # A person who was recorded both ill and well counts once as each.
    people = rows.groupby(["repeat", "fold", "subject", "label"], as_index=False)["score"].mean()
    if len(people) < len(rows):
        views["by_subject"] = _in_brief(people.assign(id=people["subject"] + "/" + people["label"].astype(str)))
    parts = {name: rows[rows["id"].isin(ids)] for name, ids in subsets.items()}
    if parts := {name: part for name, part in parts.items() if len(part)}:
        views["subsets"] = {name: _in_brief(part) for name, part in parts.items()}
    return views


def _in_brief(rows: pd.DataFrame) -> dict[str, Any]:
    figures = _track(rows, rows[:0])
    folds = [{key: fold[key] for key in ("fold", "repeat", "samples", "auc")} for fold in figures["folds"]]
    return {key: own for key, own in figures.items() if key not in ("at_threshold", "calibration")} | {"folds": folds}


def _track(rows: pd.DataFrame, inner: pd.DataFrame) -> dict[str, Any]:
    resamples = Resamples(rows)
    rows, chosen_on = _with_thresholds(rows, inner)
    samples = rows.drop_duplicates("id")
    first_repeat = rows[rows["repeat"] == rows["repeat"].min()]
    figures = resamples.estimate("auc", resamples.auc(rows))
    fewest = min(resamples.counts_by_class)
    for name, metric, subjects in (
        ("auc_pooled", metrics.weighted_auc, None),
        ("sensitivity_at_95_specificity", metrics.sensitivity_at, fewest),
        ("average_precision", metrics.average_precision, fewest),
        ("brier", metrics.brier, len(resamples.subjects)),
    ):
        figures |= resamples.estimate(name, resamples.mean_over("repeat", metric, rows), subjects=subjects)
    return figures | {
        "samples": len(samples),
        "subjects": samples["subject"].nunique(),
        "positive": int(samples["label"].sum()),
        "negative_subjects": resamples.counts_by_class[0],
        "positive_subjects": resamples.counts_by_class[1],
        "folds": [
            {
                "fold": int(fold),
                "repeat": int(part["repeat"].iloc[0]),
                "samples": len(part),
                "auc": number(metrics.auc(part["label"], part["score"])),
                "threshold": float(part["threshold"].median()),
            }
            for fold, part in rows.groupby("fold")
        ],
        "at_threshold": {"chosen_on": chosen_on} | _at_threshold(rows, resamples),
        "calibration": metrics.calibration(first_repeat["label"].to_numpy(), first_repeat["score"].to_numpy()),
    }


def _with_thresholds(rows: pd.DataFrame, inner: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """An external test brings its thresholds along, in a column."""
    if "threshold" in rows and rows["threshold"].notna().any():
        return rows.fillna({"threshold": 0.5}), "the run's own data"
    by_fold = {
        fold: metrics.best_threshold(part["label"].to_numpy(), part["score"].to_numpy())
        for fold, part in inner.groupby("fold")
    }
    thresholds = [by_fold.get(fold, 0.5) for fold in rows["fold"]]
    return rows.assign(threshold=thresholds), "inner scores" if by_fold else "nothing: 0.5"


def _at_threshold(rows: pd.DataFrame, resamples: Resamples) -> dict[str, Any]:
    repeats = [
        metrics.of_decisions(
            part["label"].to_numpy(),
            part["score"].to_numpy() >= part["threshold"].to_numpy(),
            resamples.weights(part),
        )
        for _, part in rows.groupby("repeat")
    ]
    draws = {name: mean_defined([repeat[name] for repeat in repeats]) for name in repeats[0]}
    figures: dict[str, Any] = {"predictive_values": []}
    negatives, positives = resamples.counts_by_class
    flagged = rows["subject"][rows["score"] >= rows["threshold"]].nunique()
    rests_on = {"recall": positives, "specificity": negatives, "precision": flagged, "accuracy": negatives + positives}
    for name, values in draws.items():
        subjects = rests_on.get(name, min(negatives, positives))
        figures |= resamples.estimate(name, values, -1 if name == "kappa" else 0, subjects)
    for prevalence in PREVALENCES:
        figures["predictive_values"].append(_predictive_values(draws, rests_on, prevalence, resamples))
    return figures


def _predictive_values(
    draws: dict[str, Array], rests_on: dict[str, int], prevalence: float, resamples: Resamples
) -> dict[str, Any]:
    """A few false alarms more change these greatly, so it is the two rates that allow for unseen people."""
    rates, figures = (draws["recall"], draws["specificity"]), dict[str, Any](prevalence=prevalence)
    recall, specificity = (
        np.array(least_for_a_share(own[0], rests_on[name]))
        for own, name in zip(rates, ("recall", "specificity"), strict=True)
    )
    ends = metrics.predictive_values(recall, specificity, prevalence)
    for name, own, reach in zip(("ppv", "npv"), metrics.predictive_values(*rates, prevalence), ends, strict=True):
        figures |= {name: number(own[0]), f"{name}_ci": spanning(resamples.percentiles(own), reach)}
    return figures
