"""The metrics of a score table, track by track."""

import statistics
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from covidnet.corpus.corpus import FUSION
from covidnet.stats.bootstrap import leaves_one_out
from covidnet.targets import Events, Target, headline_of, target_in_columns

UNSEEN = "unseen people"  # the test subjects of a published split who are absent from its training set
_MIN_SHARED_FRACTION = 0.5


def leading_track(tracks: Mapping[str, Mapping[str, Any]]) -> str:
    """Picks the fusion track, or else the one with the best headline metric."""

    def merit(track: str) -> float:
        headline = headline_of(tracks[track])
        return headline.merit(tracks[track][headline.key])

    return FUSION if FUSION in tracks else max(tracks, key=merit)


def in_track_order(tracks: Iterable[str]) -> list[str]:
    return sorted(set(tracks), key=lambda track: (track == FUSION, track))


def metrics_by_track(
    scores: pd.DataFrame,
    inner: pd.DataFrame | None,
    subsets: Mapping[str, Collection[str]] | None = None,
    challenge: str = "",
    fold_names: Sequence[str] = (),
) -> dict[str, Any]:
    """Computes each track's metrics. `subsets` has, by name, the ids of samples that get metrics of their own."""
    target = target_in_columns(scores.columns)
    tracks = {}
    for track in in_track_order(scores["track"]):
        rows = rows_with_decisions(scores, inner, track, challenge)
        metrics = target.metrics(rows, challenge)
        tracks[track] = metrics
        if leaves_one_out(rows):
            metrics["leaves_one_out"] = True
        if (people := _one_row_per_subject(target, rows)) is not None:
            metrics["by_subject"] = _brief_metrics(target, people, "")
        for name, ids in (subsets or {}).items():
            if len(subset := rows[rows["id"].isin(ids)]):
                metrics.setdefault("subsets", {})[name] = _brief_metrics(target, subset, challenge)
        if fold_names:
            for fold in metrics["folds"]:
                fold["name"] = fold_names[fold["fold"]]
                fold |= headline_estimate(target, rows[rows["fold"] == fold["fold"]])
    return tracks


def headline_estimate(target: Target, rows: pd.DataFrame) -> dict[str, Any]:
    """Gives the headline metric of a track's rows, with its interval."""
    resamples = target.resamples(rows)
    return resamples.estimate(target.headline.key, target.headline_draws(resamples, rows))


def compare(first: pd.DataFrame, second: pd.DataFrame) -> dict[str, Any] | None:
    """Compares two systems' headline metric on one track. Gives None unless they share samples, labels and folds.

    Two external tests may each have left out some audio. They are compared on the `samples` that both have.
    """
    target = target_in_columns(first.columns)
    if not target.predicts_the_same(target_in_columns(second.columns)):
        return None
    second = second.rename(columns=dict(zip(target.score_columns(), target.score_columns("second"), strict=True)))
    both = first.merge(second, on=["id", "repeat", "fold"], suffixes=("", "_second"))
    if any((both[name] != both[f"{name}_second"]).any() for name in ("label", "collar") if name in both):
        return None
    is_one_fold = first["fold"].nunique() == second["fold"].nunique() == 1
    needed = max(len(first), len(second)) * (_MIN_SHARED_FRACTION if is_one_fold else 1)
    if len(both) < needed or both["label"].nunique() < 2:
        return None
    resamples = target.resamples(both)
    draws = [target.headline_draws(resamples, both, stem) for stem in ("score", "second")]
    return resamples.paired_difference(*draws) | {"samples": len(both)}


def rows_with_decisions(
    scores: pd.DataFrame, inner: pd.DataFrame | None, track: str, challenge: str = ""
) -> pd.DataFrame:
    """Gives a track's rows, with what the run's metrics count as `predicted`."""
    inner = scores[:0] if inner is None else inner
    target = target_in_columns(scores.columns)
    return target.decide(scores[scores["track"] == track], inner[inner["track"] == track], challenge)


def with_predictions(scores: pd.DataFrame, inner: pd.DataFrame | None, challenge: str = "") -> pd.DataFrame:
    """Adds the columns of predictions that the target's score files have, if any."""
    scores = scores.reset_index(drop=True)
    columns = list(target_in_columns(scores.columns).prediction_columns)
    if not columns:
        return scores
    decided = pd.concat(rows_with_decisions(scores, inner, track, challenge) for track in scores["track"].unique())
    return scores.assign(**{column: decided[column] for column in columns})


def _one_row_per_subject(target: Target, rows: pd.DataFrame) -> pd.DataFrame | None:
    """Averages each person's samples, or gives None if each has only one, or if labels belong to single events.

    A person who was recorded both ill and well counts once as each.
    """
    if isinstance(target, Events):
        return None
    keys = ["repeat", "fold", "subject", "label"]
    people = rows.groupby(keys, as_index=False)[target.score_columns()].mean()
    has_mixed_labels = people.duplicated(["repeat", "fold", "subject"]).any()
    if len(people) == len(rows) or (has_mixed_labels and target.mixed_labels_are_events):
        return None
    people["id"] = people["subject"] + "/" + people["label"].astype(str)
    if "predicted" in target.prediction_columns:
        people["predicted"] = rows.groupby(keys)["predicted"].agg(statistics.mode).to_numpy()
    return target.decide(people, people[:0])


def _brief_metrics(target: Target, rows: pd.DataFrame, challenge: str) -> dict[str, Any]:
    metrics = target.metrics(rows, challenge)
    fold_keys = ("fold", "repeat", "samples", target.headline.key)
    metrics["folds"] = [{key: fold[key] for key in fold_keys} for fold in metrics["folds"]]
    return {key: value for key, value in metrics.items() if key not in ("at_threshold", "calibration")}
