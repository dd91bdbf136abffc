"""The figures of a sweep: each setting's AUC over its seeds, and that of choosing a setting in each fold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.alignment import SystemScores
from covidnet.analysis.bootstrap import Resamples, mean_defined, number
from covidnet.analysis.class_figures import auc_of_fold
from covidnet.analysis.metrics import Array, weighted_auc
from covidnet.analysis.track_metrics import in_track_order

SHARE_KEY = "data.train_share"


def sweep_figures(
    settings: Mapping[str, Sequence[SystemScores]], sizes: Mapping[str, int] | None = None
) -> dict[str, Any]:
    """By track. Each setting has a run for each seed, and all share their scored folds.

    With `sizes`, the subjects that each setting is fitted on, it is a learning curve, and no best is chosen.
    """
    tracks = in_track_order(track for runs in settings.values() for track in runs[0].scores["track"].unique())
    return {track: _track(track, settings, sizes) for track in tracks}


def line_of(setting: str) -> str:
    """What a learning curve's setting says besides its share."""
    return " ".join(word for word in setting.split() if not word.startswith(f"{SHARE_KEY}="))


def _track(
    track: str, settings: Mapping[str, Sequence[SystemScores]], sizes: Mapping[str, int] | None
) -> dict[str, Any]:
    settings = {name: runs for name, runs in settings.items() if (runs[0].scores["track"] == track).any()}
    resamples = Resamples(pd.concat(_rows(runs[0].scores, track) for runs in settings.values()))
    folds = sorted(_rows(next(iter(settings.values()))[0].scores, track)["fold"].unique().tolist())
    # [seeds, folds, classes, draws] and [folds]. AUCs are averaged, not scores: that would be an ensemble's figure.
    scored = {
        name: np.array([_scored(run, track, folds, resamples) for run in runs]) for name, runs in settings.items()
    }
    inner = {name: mean_defined([_inner(run, track, folds) for run in runs]) for name, runs in settings.items()}
    names, rows = sorted(settings, key=lambda name: (line_of(name), sizes[name])) if sizes else list(settings), {}
    for place, name in enumerate(names):
        rows[name] = {"setting": name, "runs": [run.name for run in settings[name]]} | _over_seeds(
            scored[name], resamples
        )
        rows[name]["ignores_seed"] = _ignores_seed(settings[name], track)
        # A point of a curve is compared with the one before it, and any other setting with the first.
        other = names[place - 1] if sizes else names[0]
        if place and (not sizes or line_of(other) == line_of(name)):
            rows[name] |= {"against": other} | _difference(scored[name], scored[other], resamples)
    if sizes:
        return {"settings": [row | {"subjects": sizes[name]} for name, row in rows.items()]}
    choices = [names[index] for index in np.nan_to_num([inner[name] for name in names]).argmax(0)]
    chosen = np.stack([scored[name][:, place] for place, name in enumerate(choices)], 1)
    for name, row in rows.items():
        row |= {"chosen_in": choices.count(name), "inner_auc": number(mean_defined(list(inner[name])))}
    return {"settings": list(rows.values()), "best": {"choices": choices} | _over_seeds(chosen, resamples)}


def _ignores_seed(runs: Sequence[SystemScores], track: str) -> bool:
    first, *others = (_rows(run.scores, track).filter(regex="^score").to_numpy() for run in runs)
    return bool(others) and all(np.allclose(own, first, rtol=0, atol=1e-7) for own in others)


def _difference(first: Array, second: Array, resamples: Resamples) -> dict[str, Any]:
    """Paired by subject. To each draw is added what other seeds might have given, by Student's t for either side."""
    sides, rng = [np.array(_by_seed(own)) for own in (first, second)], np.random.default_rng(0)
    means = [mean_defined(list(own)) for own in sides]
    for own, mean in zip(sides, means, strict=True):
        if (seeds := len(own)) > 1:
            error = own[:, 0].std(ddof=1) / np.sqrt(seeds) / resamples.widening  # which is for the subjects' part
            mean[1:] += error * rng.standard_t(seeds - 1, len(mean) - 1)
    return resamples.paired_difference(means[0], means[1])


def _rows(table: pd.DataFrame | None, track: str) -> pd.DataFrame:
    assert table is not None
    return table[table["track"] == track]


def _scored(run: SystemScores, track: str, folds: list[int], resamples: Resamples) -> list[list[Array]]:
    tables = resamples.classes.each_against_the_rest(_rows(run.scores, track)).values()
    return [[resamples.mean_over("fold", weighted_auc, own[own["fold"] == k]) for own in tables] for k in folds]


def _inner(run: SystemScores, track: str, folds: list[int]) -> Array:
    aucs = {fold: auc_of_fold(part) for fold, part in _rows(run.inner, track).groupby("fold")}
    return np.array([aucs.get(fold, np.nan) for fold in folds])


def _by_seed(aucs: Array) -> list[Array]:
    return [mean_defined(list(mean_defined(list(by_fold)))) for by_fold in aucs]


def _over_seeds(aucs: Array, resamples: Resamples) -> dict[str, Any]:
    by_seed = _by_seed(aucs)
    return resamples.estimate("auc", mean_defined(by_seed)) | {"seed_aucs": [number(draws[0]) for draws in by_seed]}
