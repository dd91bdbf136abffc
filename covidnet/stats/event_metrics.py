"""Matches found events with true ones, and gives their metrics. Events are rows of a start, an end and a score."""

from collections.abc import Sequence

import numpy as np

from covidnet.stats.metrics import Array, ratio

_END_SHARE = 0.2  # of a true event's length, by which a found one's end may be off (Mesaros et al. 2016)
_SCORE_STEPS = 200


def outside(events: Array, stretches: Array) -> Array:
    """Tells for each event whether its middle lies in none of the stretches, which are sorted by their starts."""
    middles = (events[:, 0] + events[:, 1]) / 2
    latest_ends = np.r_[-np.inf, np.maximum.accumulate(stretches[:, 1])]
    return latest_ends[np.searchsorted(stretches[:, 0], middles)] <= middles


def match(true: Array, found: Array, collar: float) -> Array:
    """Gives for each found event the index of its true one, or -1. The true events are sorted by their starts.

    Events are matched from the highest score down, and an earlier one gives way only if it has another partner. So
    the events above any threshold have as many matches as they can have.
    """
    firsts = np.searchsorted(true[:, 0], found[:, 0] - 2 * collar)
    stops = np.searchsorted(true[:, 0], found[:, 0] + 2 * collar, "right")
    counts = stops - firsts
    of_found = np.repeat(np.arange(len(found)), counts)
    of_true = np.arange(counts.sum()) + np.repeat(stops - np.cumsum(counts), counts)
    apart = np.abs(true[of_true, :2] - found[of_found, :2])
    end_collars = np.maximum(collar, _END_SHARE * (true[of_true, 1] - true[of_true, 0]))
    fits = (apart[:, 0] <= collar) & (apart[:, 1] <= end_collars)
    partners: dict[int, list[int]] = {}
    for index, partner in zip(of_found[fits].tolist(), of_true[fits].tolist(), strict=True):
        partners.setdefault(index, []).append(partner)
    matched: dict[int, int] = {}
    for index in sorted(partners, key=lambda index: -found[index, 2]):
        _add_match(index, partners, matched)
    matches = np.full(len(found), -1)
    matches[list(matched.values())] = list(matched)
    return matches


def _add_match(index: int, partners: dict[int, list[int]], matched: dict[int, int]) -> None:
    """Seeks a chain of changes that frees a partner for a found event. `matched` has each true event's found one."""
    chains: list[tuple[int, dict[int, int]]] = [(index, {})]
    tried = set()
    for seeker, changes in chains:
        for partner in partners[seeker]:
            if partner not in matched:
                matched |= changes | {partner: seeker}
                return
            if partner not in tried:
                tried.add(partner)
                chains.append((matched[partner], changes | {partner: seeker}))


def f1(hits: Array, true: Array, found: Array) -> Array:
    return ratio(2 * hits, true + found)


def step_of(scores: Array | Sequence[float]) -> Array:
    """Gives each score's step, which counts from the highest score down."""
    return np.ceil(_SCORE_STEPS * (1 - np.asarray(scores)) - 1e-9).astype(int)


def counts_by_score(scores: Array, groups: Array, group_count: int) -> Array:
    """Counts each group's events in steps of the score, as [steps, groups]."""
    counts = np.zeros((_SCORE_STEPS + 1, group_count))
    np.add.at(counts, (step_of(scores), groups), 1)
    return counts


def average_precision(hits: Array, found: Array, true: Array) -> Array:
    """Gives the area under the curve of precision against recall. `hits` and `found` are [score steps, draws]."""
    precisions = np.cumsum(hits, 0) / np.maximum(np.cumsum(found, 0), 1)
    return ratio((hits * precisions).sum(0), true)
