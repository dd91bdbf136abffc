"""All the figures of a score table, track by track."""

import statistics
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis import metrics
from covidnet.analysis.bootstrap import Resamples, least_for_a_share, number, spanning
from covidnet.analysis.class_choice import with_predicted
from covidnet.analysis.class_figures import challenge_figures, class_figures
from covidnet.analysis.metrics import Array
from covidnet.corpus.classes import Classes
from covidnet.corpus.corpus import FUSION

PREVALENCES = (0.01, 0.05, 0.2)
UNSEEN = "unseen people"  # the subset that a published split has not also trained on
_LEAST_SHARED = 0.5


def leading_track(figures: Mapping[str, Mapping[str, Any]]) -> str:
    """The fusion track, or else the one with the highest AUC."""
    return FUSION if FUSION in figures else max(figures, key=lambda track: figures[track]["auc"] or 0)


def in_track_order(tracks: Any) -> list[str]:
    return sorted(set(tracks), key=lambda track: (track == FUSION, track))


def figures_by_track(
    scores: pd.DataFrame,
    inner: pd.DataFrame | None,
    subsets: Mapping[str, Collection[str]] | None = None,
    challenge: str = "",
    fold_names: Sequence[str] = (),
) -> dict[str, Any]:
    """`subsets` are the ids of samples that get figures of their own, by name."""
    inner, tracks = scores[:0] if inner is None else inner, {}
    for track in in_track_order(scores["track"]):
        rows, chosen_on = _decided(scores[scores["track"] == track], inner[inner["track"] == track], challenge)
        figures = tracks[track] = _track(rows, chosen_on, challenge) | _other_views(rows, subsets or {}, challenge)
        for fold in figures["folds"] if fold_names else ():
            resamples = Resamples(part := rows[rows["fold"] == fold["fold"]])
            fold |= {"name": fold_names[fold["fold"]]} | resamples.estimate("auc", resamples.auc(part))
    return tracks


def compare(first: pd.DataFrame, second: pd.DataFrame) -> dict[str, Any] | None:
    """The paired test of two systems' AUC on one track; None unless they share samples, labels and folds.

    Two external tests may each have left out some audio. They are compared on the `samples` that both have.
    """
    classes = Classes.in_columns(first.columns)
    if set(classes.columns()) != set(Classes.in_columns(second.columns).columns()):
        return None
    second = second.rename(columns=dict(zip(classes.columns(), classes.columns("second"), strict=True)))
    both = first.merge(second, on=["id", "repeat", "fold"], suffixes=("", "_second"))
    if (both["label"] != both["label_second"]).any():
        return None
    is_one_fold = first["fold"].nunique() == second["fold"].nunique() == 1
    if len(both) < max(len(first), len(second)) * (_LEAST_SHARED if is_one_fold else 1) or both["label"].nunique() < 2:
        return None
    resamples = Resamples(both)
    return resamples.paired_difference(resamples.auc(both), resamples.auc(both, "second")) | {"samples": len(both)}


def decided_scores(scores: pd.DataFrame, inner: pd.DataFrame | None, track: str, challenge: str = "") -> pd.DataFrame:
    """A track's rows, with what the run's figures count as `predicted`."""
    inner = scores[:0] if inner is None else inner
    return _decided(scores[scores["track"] == track], inner[inner["track"] == track], challenge)[0]


def predictive_values_by_class(rows: pd.DataFrame, prevalences: Sequence[float]) -> dict[str, list[dict[str, Any]]]:
    """`rows` have `predicted`. Each of several classes stands against the rest."""
    classes, found = Classes.in_columns(rows.columns), {}
    for name, own in classes.each_against_the_rest(rows).items():
        own = own.assign(predicted=(own["predicted"] == classes.cells[classes.scored[name]]).astype(int))
        found[name] = _at_threshold(own, Resamples(own), prevalences)["predictive_values"]
    return found


def _decided(rows: pd.DataFrame, inner: pd.DataFrame, challenge: str) -> tuple[pd.DataFrame, str]:
    """With `predicted`, and for yes and no with each one's `threshold`; and what those were chosen on."""
    if Classes.in_columns(rows.columns).are_named:
        return with_predicted(rows, inner, challenge), ""
    if "threshold" in rows and rows["threshold"].notna().any():  # an external test brings them along
        rows, chosen_on = rows.fillna({"threshold": 0.5}), "the run's own data"
    else:
        by_fold = {
            fold: metrics.best_threshold(part["label"].to_numpy(), part["score"].to_numpy())
            for fold, part in inner.groupby("fold")
        }
        rows = rows.assign(threshold=[by_fold.get(fold, 0.5) for fold in rows["fold"]])
        chosen_on = "inner scores" if by_fold else "nothing: 0.5"
    return rows.assign(predicted=(rows["score"] >= rows["threshold"]).astype(int)), chosen_on


def _other_views(rows: pd.DataFrame, subsets: Mapping[str, Collection[str]], challenge: str) -> dict[str, Any]:
    views: dict[str, Any] = {}
    classes, keys = Classes.in_columns(rows.columns), ["repeat", "fold", "subject", "label"]
    # A person who was recorded both ill and well counts once as each. Several classes in one person are of events.
    people = rows.groupby(keys, as_index=False)[classes.columns()].mean()
    if len(people) < len(rows) and not (classes.are_named and people.duplicated(keys[:3]).any()):
        commonest = rows.groupby(keys)["predicted"].agg(statistics.mode).to_numpy()
        ids = people["subject"] + "/" + people["label"].astype(str)
        views["by_subject"] = _in_brief(people.assign(id=ids, predicted=commonest, threshold=0.5), "")
    parts = {name: rows[rows["id"].isin(ids)] for name, ids in subsets.items()}
    if parts := {name: part for name, part in parts.items() if len(part)}:
        views["subsets"] = {name: _in_brief(part, challenge) for name, part in parts.items()}
    return views


def _in_brief(rows: pd.DataFrame, challenge: str) -> dict[str, Any]:
    figures = _track(rows, "", challenge)
    folds = [{key: fold[key] for key in ("fold", "repeat", "samples", "auc")} for fold in figures["folds"]]
    return {key: own for key, own in figures.items() if key not in ("at_threshold", "calibration")} | {"folds": folds}


def _track(rows: pd.DataFrame, chosen_on: str, challenge: str) -> dict[str, Any]:
    figures = class_figures(rows) if Classes.in_columns(rows.columns).are_named else _yes_and_no(rows, chosen_on)
    return figures | (challenge_figures(rows, challenge) if challenge else {})


def _yes_and_no(rows: pd.DataFrame, chosen_on: str) -> dict[str, Any]:
    resamples = Resamples(rows)
    samples = rows.drop_duplicates("id")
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
        "calibration": metrics.calibration(rows["label"].to_numpy(), rows["score"].to_numpy()),
    }


def _at_threshold(
    rows: pd.DataFrame, resamples: Resamples, prevalences: Sequence[float] = PREVALENCES
) -> dict[str, Any]:
    draws = resamples.of_decisions(rows, rows["predicted"] == 1)
    figures: dict[str, Any] = {"predictive_values": []}
    negatives, positives = resamples.counts_by_class
    flagged = rows["subject"][rows["predicted"] == 1].nunique()
    rests_on = {"recall": positives, "specificity": negatives, "precision": flagged, "accuracy": negatives + positives}
    for name, values in draws.items():
        subjects = rests_on.get(name, min(negatives, positives))
        figures |= resamples.estimate(name, values, -1 if name == "kappa" else 0, subjects)
    for prevalence in prevalences:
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
