"""The figures of a sweep: each setting's AUC over its seeds, and that of choosing a setting in each fold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.scoring.alignment import SystemScores
from covidnet.scoring.bootstrap import Resamples, mean_defined, number
from covidnet.scoring.class_figures import auc_of_fold
from covidnet.scoring.metrics import Array, weighted_auc
from covidnet.scoring.track_figures import in_track_order


def sweep_figures(settings: Mapping[str, Sequence[SystemScores]]) -> dict[str, Any]:
    """By track. Each setting has a run for each seed, and all share their folds."""
    tracks = in_track_order(track for runs in settings.values() for track in runs[0].scores["track"].unique())
    return {track: _track(track, settings) for track in tracks}


def _track(track: str, settings: Mapping[str, Sequence[SystemScores]]) -> dict[str, Any]:
    settings = {name: runs for name, runs in settings.items() if (runs[0].scores["track"] == track).any()}
    resamples = Resamples(pd.concat(_rows(runs[0].scores, track) for runs in settings.values()))
    folds = sorted(_rows(next(iter(settings.values()))[0].scores, track)["fold"].unique().tolist())
    # [seeds, folds, classes, draws] and [folds]. AUCs are averaged, not scores: that would be an ensemble's figure.
    scored = {
        name: np.array([_scored(run, track, folds, resamples) for run in runs]) for name, runs in settings.items()
    }
    inner = {name: mean_defined([_inner(run, track, folds) for run in runs]) for name, runs in settings.items()}
    names = list(settings)
    choices = [names[index] for index in np.nan_to_num([inner[name] for name in names]).argmax(0)]
    chosen = np.stack([scored[name][:, place] for place, name in enumerate(choices)], 1)
    return {
        "settings": [
            {"setting": name, "runs": [run.name for run in settings[name]], "chosen_in": choices.count(name)}
            | {"inner_auc": number(mean_defined(list(inner[name])))}
            | _over_seeds(scored[name], resamples)
            for name in names
        ],
        "best": {"choices": choices} | _over_seeds(chosen, resamples),
    }


def _rows(table: pd.DataFrame | None, track: str) -> pd.DataFrame:
    assert table is not None
    return table[table["track"] == track]


def _scored(run: SystemScores, track: str, folds: list[int], resamples: Resamples) -> list[list[Array]]:
    tables = resamples.classes.each_against_the_rest(_rows(run.scores, track)).values()
    return [[resamples.mean_over("fold", weighted_auc, own[own["fold"] == k]) for own in tables] for k in folds]


def _inner(run: SystemScores, track: str, folds: list[int]) -> Array:
    aucs = {fold: auc_of_fold(part) for fold, part in _rows(run.inner, track).groupby("fold")}
    return np.array([aucs.get(fold, np.nan) for fold in folds])


def _over_seeds(aucs: Array, resamples: Resamples) -> dict[str, Any]:
    by_seed = [mean_defined(list(mean_defined(list(by_fold)))) for by_fold in aucs]
    return resamples.estimate("auc", mean_defined(by_seed)) | {"seed_aucs": [number(draws[0]) for draws in by_seed]}
