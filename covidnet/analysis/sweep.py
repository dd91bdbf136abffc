"""The metrics of a sweep: each setting's over its seeds, and that of choosing a setting in each fold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.alignment import SystemScores
from covidnet.analysis.track_metrics import in_track_order
from covidnet.stats.bootstrap import Resamples, mean_defined, number
from covidnet.stats.metrics import Array
from covidnet.targets import Target, target_in_columns

SHARE_KEY = "data.train_share"


def sweep_metrics(
    settings: Mapping[str, Sequence[SystemScores]], sizes: Mapping[str, int] | None = None
) -> dict[str, Any]:
    """Gives the results by track. Each setting has a run for each seed, and all share their scored folds.

    With `sizes`, the subjects that each setting is fitted on, it is a learning curve, and no best is chosen.
    """
    tracks = in_track_order(track for runs in settings.values() for track in runs[0].scores["track"].unique())
    return {track: _metrics_of_track(track, settings, sizes) for track in tracks}


def curve_name(setting: str) -> str:
    """Gives what a learning curve's setting says besides its share."""
    return " ".join(word for word in setting.split() if not word.startswith(f"{SHARE_KEY}="))


def _metrics_of_track(
    track: str, settings: Mapping[str, Sequence[SystemScores]], sizes: Mapping[str, int] | None
) -> dict[str, Any]:
    settings = {name: runs for name, runs in settings.items() if (runs[0].scores["track"] == track).any()}
    tables = {name: [_rows_of(run.scores, track) for run in runs] for name, runs in settings.items()}
    first_table = next(iter(tables.values()))[0]
    target = target_in_columns(first_table.columns)
    resamples = target.resamples(pd.concat(seeds[0] for seeds in tables.values()))
    # The seeds' metrics are averaged, and not their scores, which would measure an ensemble.
    draws = {name: [target.headline_draws(resamples, table) for table in seeds] for name, seeds in tables.items()}
    names = sorted(settings, key=lambda name: (curve_name(name), sizes[name])) if sizes else list(settings)
    rows: dict[str, dict[str, Any]] = {}
    for index, name in enumerate(names):
        rows[name] = {"setting": name, "runs": [run.name for run in settings[name]]}
        rows[name] |= _mean_over_seeds(target, draws[name], resamples) | {"ignores_seed": _ignores_seed(tables[name])}
        # A point of a curve is compared with the one before it, and any other setting with the first.
        other = names[index - 1] if sizes else names[0]
        if index and (not sizes or curve_name(other) == curve_name(name)):
            rows[name] |= {"against": other} | _difference(draws[name], draws[other], resamples)
    if sizes:
        return {"target": target.kind, "settings": [row | {"subjects": sizes[name]} for name, row in rows.items()]}

    folds = sorted(first_table["fold"].unique().tolist())
    inner = {
        name: mean_defined([_inner_values(target, run, track, folds) for run in runs])
        for name, runs in settings.items()
    }
    choices = [max(names, key=lambda name: target.headline.merit(inner[name][index])) for index in range(len(folds))]
    for name, row in rows.items():
        row["chosen_in"] = choices.count(name)
        row[f"inner_{target.headline.key}"] = number(mean_defined(list(inner[name])))
    chosen_draws = []
    for chosen_tables in zip(*(tables[name] for name in choices), strict=True):  # one seed's, for each fold
        chosen = pd.concat(table[table["fold"] == fold] for fold, table in zip(folds, chosen_tables, strict=True))
        chosen_draws.append(target.headline_draws(resamples, chosen))
    best = {"choices": choices} | _mean_over_seeds(target, chosen_draws, resamples)
    return {"target": target.kind, "settings": list(rows.values()), "best": best}


def _ignores_seed(tables: Sequence[pd.DataFrame]) -> bool:
    first, *others = (table.filter(regex="^score").to_numpy() for table in tables)
    if first.dtype.kind != "f":  # lists of events
        return bool(others) and all(np.array_equal(scores, first) for scores in others)
    return bool(others) and all(np.allclose(scores, first, rtol=0, atol=1e-7) for scores in others)


def _difference(first: list[Array], second: list[Array], resamples: Resamples) -> dict[str, Any]:
    """Pairs two settings by subject. Each draw also gets what other seeds might have given, by Student's t."""
    rng = np.random.default_rng(0)
    means = []
    for seeds in (first, second):
        mean = mean_defined(seeds)
        if len(seeds) > 1:
            # The widening is meant for the subjects' part alone.
            error = np.std([draws[0] for draws in seeds], ddof=1) / np.sqrt(len(seeds)) / resamples.widening
            mean[1:] += error * rng.standard_t(len(seeds) - 1, len(mean) - 1)
        means.append(mean)
    return resamples.paired_difference(*means)


def _rows_of(table: pd.DataFrame | None, track: str) -> pd.DataFrame:
    assert table is not None
    return table[table["track"] == track]


def _inner_values(target: Target, run: SystemScores, track: str, folds: list[int]) -> Array:
    values = {fold: target.headline_of_fold(part) for fold, part in _rows_of(run.inner, track).groupby("fold")}
    return np.array([values.get(fold, np.nan) for fold in folds])


def _mean_over_seeds(target: Target, seeds: list[Array], resamples: Resamples) -> dict[str, Any]:
    key = target.headline.key
    return resamples.estimate(key, mean_defined(seeds)) | {f"seed_{key}s": [number(draws[0]) for draws in seeds]}
