"""The audit of timed events on one track: what the F1 owes to chance, and how it differs between subgroups."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.audit.columns import encode, subgroups_of
from covidnet.analysis.audit.gaps import with_differences
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS
from covidnet.targets import Events
from covidnet.targets.event_tallies import Tallies
from covidnet.targets.timeline import Timeline

_SHIFTS = 5


def audit_events(
    target: Events,
    rows: pd.DataFrame,
    samples: pd.DataFrame,
    modalities: Sequence[str],
    set_apart: Collection[str],
    match: Sequence[str],
    cuts: Mapping[str, Sequence[float]],
) -> dict[str, Any]:
    """No column can say when an event is, so none is tried as a shortcut. Knowing the recording alone is tried."""
    resamples = target.resamples(rows)
    tallies = Tallies(target.names, rows)
    rng = np.random.default_rng(0)
    by_chance = np.mean([target.headline_draws(resamples, _shifted(rows, rng)) for _ in range(_SHIFTS)], 0)
    has_events = tallies.total(tallies.true, target.names) > 0
    groups, f1_draws = [], []
    columns = encode(samples, modalities, set_apart)
    for column, value, is_member in subgroups_of(samples, rows["id"], columns, match, (), cuts):
        among = is_member.to_numpy()
        draws = tallies.draws(resamples, among=among)
        subjects = rows["subject"][among & has_events].nunique()
        group = {"column": column, "value": value, "samples": rows["id"][among].nunique(), "subjects": [subjects]}
        group["too_small"] = subjects < FEWEST_SUBJECTS
        for key in () if group["too_small"] else ("f1", "recall", "false_alarms_per_hour"):
            group |= resamples.estimate(key, draws[key])
        groups.append(group)
        f1_draws.append(draws["f1"])
    return {
        **resamples.estimate("chance_f1", by_chance),
        "against_chance": resamples.paired_difference(tallies.draws(resamples)["f1"], by_chance),
        "shortcuts": [],
        "ignored": [],
        "subgroups": with_differences(groups, f1_draws, "f1", resamples.widening),
    }


def _shifted(rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Moves each recording's found events by one random time. Those that pass its end come in again at its start."""
    cells = []
    for cell, seconds in zip(rows["score"], rows["seconds"], strict=True):
        shift = rng.uniform(0, seconds)
        starts = ((event, (event.start + shift) % seconds) for event in Timeline.parse(cell).events)
        cells.append(
            Timeline(event._replace(start=start, end=start + event.end - event.start) for event, start in starts).cell
        )
    return rows.assign(score=cells)
