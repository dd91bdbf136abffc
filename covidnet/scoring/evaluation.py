"""All the figures of a score table, track by track."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covidnet.console import say
from covidnet.data.corpus import DEFAULT_MODALITY, FUSION
from covidnet.data.fold_lists import read_fold_lists
from covidnet.errors import CovidnetError
from covidnet.scoring import metrics
from covidnet.scoring.bootstrap import Resamples, mean_defined, number
from covidnet.scoring.score_tables import (
    UNKNOWN,
    read_labels,
    read_scores,
    require_unique,
    with_folds,
    with_labels,
)

PREVALENCES = (0.01, 0.05, 0.2)


def score(
    scores: str | Path,
    labels: str | Path | None = None,
    *,
    folds: str | Path | None = None,
    shared: bool = False,
) -> dict[str, Any]:
    """The figures of a score file, as under `tracks` in a run's metrics.json.

    `labels` is needed unless the file has its own. `folds` is a folder of DiCOVA fold lists. With `shared`,
    ids that lack a label or a fold are left out instead of refused.
    """
    rows = read_scores(Path(scores))
    require_unique(rows, scores)
    if labels is not None:
        known = read_labels(Path(labels))
        rows = with_labels(rows, known, scores, shared)
        say(f"{rows['id'].nunique()} ids have both a score and a label.")
    if folds is not None:
        rows = with_folds(rows, read_fold_lists(Path(folds)), scores, shared)
    if (rows["label"] == UNKNOWN).any():
        raise CovidnetError(f"{scores} lacks labels. Give them with --labels FILE.")
    if rows["label"].nunique() < 2:
        raise CovidnetError(f"The samples of {scores} are all of one class, and an AUC needs both.")
    rows = rows.assign(track=rows["track"].replace("", DEFAULT_MODALITY), fold=rows["fold"].clip(lower=0))
    return {"tracks": evaluate(rows, None)}


def in_track_order(tracks: Any) -> list[str]:
    return sorted(set(tracks), key=lambda track: (track == FUSION, track))


def evaluate(scores: pd.DataFrame, inner: pd.DataFrame | None) -> dict[str, Any]:
    inner = scores[:0] if inner is None else inner
    return {
        track: _track(scores[scores["track"] == track], inner[inner["track"] == track])
        for track in in_track_order(scores["track"])
    }


def compare(first: pd.DataFrame, second: pd.DataFrame) -> dict[str, Any] | None:
    """The paired test of two systems' AUC on one track; None unless they share samples, labels and folds."""
    both = first.merge(second, on=["id", "repeat", "fold", "label"], suffixes=("", "_second"))
    if not len(first) == len(second) == len(both):
        return None
    resamples = Resamples(both)
    return resamples.paired_difference(resamples.auc(both), resamples.auc(both, "score_second"))


def _track(rows: pd.DataFrame, inner: pd.DataFrame) -> dict[str, Any]:
    resamples = Resamples(rows)
    thresholds = {
        fold: metrics.best_threshold(part["label"].to_numpy(), part["score"].to_numpy())
        for fold, part in inner.groupby("fold")
    }
    samples = rows.drop_duplicates("id")
    first_repeat = rows[rows["repeat"] == rows["repeat"].min()]
    figures = resamples.estimate("auc", resamples.auc(rows))
    for name, metric in (
        ("auc_pooled", metrics.weighted_auc),
        ("sensitivity_at_95_specificity", metrics.sensitivity_at),
        ("average_precision", metrics.average_precision),
        ("brier", metrics.brier),
    ):
        figures |= resamples.estimate(name, resamples.mean_over("repeat", metric, rows))
    return figures | {
        "samples": len(samples),
        "subjects": samples["subject"].nunique(),
        "positive": int(samples["label"].sum()),
        "folds": [
            {
                "fold": int(fold),
                "repeat": int(part["repeat"].iloc[0]),
                "samples": len(part),
                "auc": number(metrics.auc(part["label"], part["score"])),
                "threshold": thresholds.get(fold, 0.5),
            }
            for fold, part in rows.groupby("fold")
        ],
        "at_threshold": {"chosen_on": "inner scores" if thresholds else "nothing: 0.5"}
        | _at_threshold(rows, thresholds, resamples),
        "calibration": metrics.calibration(first_repeat["label"].to_numpy(), first_repeat["score"].to_numpy()),
    }


def _at_threshold(rows: pd.DataFrame, thresholds: dict[Any, float], resamples: Resamples) -> dict[str, Any]:
    repeats = [
        metrics.of_decisions(
            part["label"].to_numpy(),
            part["score"].to_numpy() >= np.array([thresholds.get(fold, 0.5) for fold in part["fold"]]),
            resamples.weights(part),
        )
        for _, part in rows.groupby("repeat")
    ]
    draws = {name: mean_defined([repeat[name] for repeat in repeats]) for name in repeats[0]}
    figures: dict[str, Any] = {"predictive_values": []}
    for name, values in draws.items():
        figures |= resamples.estimate(name, values, lowest=-1 if name == "kappa" else 0)
    for prevalence in PREVALENCES:
        positive, negative = metrics.predictive_values(draws["recall"], draws["specificity"], prevalence)
        figures["predictive_values"].append(
            {"prevalence": prevalence} | resamples.estimate("ppv", positive) | resamples.estimate("npv", negative)
        )
    return figures
