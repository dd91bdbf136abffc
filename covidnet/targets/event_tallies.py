"""Counts the hits, the misses and the false alarms in a score table of timed events."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from covidnet.stats import event_metrics, number_metrics
from covidnet.stats.bootstrap import Resamples, mean_defined
from covidnet.stats.metrics import Array, ratio
from covidnet.targets.timeline import UNLABELLED, Timeline


class Matched(NamedTuple):
    """One label's events in one recording. Found events in unlabelled time are left out."""

    true: Array
    found: Array
    matches: Array  # for each found event, the index of its true one, or -1

    @classmethod
    def of(cls, truth: Timeline, found: Timeline, label: str, collar: float) -> "Matched":
        true, events = truth.of(label), found.of(label)
        events = events[event_metrics.outside(events, truth.of(UNLABELLED))]
        return cls(true, events, event_metrics.match(true, events, collar))

    @property
    def misses(self) -> Array:
        return np.delete(self.true, self.matches[self.matches >= 0], 0)

    @property
    def false_alarms(self) -> Array:
        return self.found[self.matches < 0]


class Tallies:
    """`true`, `found` and `hits` have a count for each of the rows, by label. `stem` is the column of found events."""

    def __init__(self, names: Sequence[str], rows: pd.DataFrame, stem: str = "score") -> None:
        self.names = names
        self.rows = rows
        self._truths = list(map(Timeline.parse, rows["label"]))
        self._found = list(map(Timeline.parse, rows[stem]))
        self.matched = self._match(self._found)
        self.true, self.found, self.hits = {}, {}, {}
        for name, matched in self.matched.items():
            self.true[name] = np.array([len(pair.true) for pair in matched], float)
            self.found[name] = np.array([len(pair.found) for pair in matched], float)
            self.hits[name] = np.array([(pair.matches >= 0).sum() for pair in matched], float)

    @cached_property
    def hours(self) -> Array:
        """Each row's labelled time. It is NaN where the recording's length is not known."""
        pairs = zip(self._truths, self.rows["seconds"], strict=True)
        return np.array([truth.labelled_seconds(seconds) if seconds > 0 else np.nan for truth, seconds in pairs]) / 3600

    def total(self, counts: dict[str, Array], names: Sequence[str]) -> Array:
        return np.sum([counts[name] for name in names], 0)

    def draws(self, resamples: Resamples, names: Sequence[str] = (), among: Array | None = None) -> dict[str, Array]:
        """Gives the metrics at the thresholds, over the events of these labels; by default of all.

        `among` picks some of the rows.
        """
        columns = [self.total(counts, names or self.names) for counts in (self.hits, self.true, self.found)]
        chosen = slice(None) if among is None else among
        hits, true, found, hours = np.array([*columns, self.hours])[:, chosen] @ resamples.weights(self.rows[chosen])
        return {
            "f1": event_metrics.f1(hits, true, found),
            "precision": ratio(hits, found),
            "recall": ratio(hits, true),
            "false_alarms_per_hour": ratio(found - hits, hours),
        }

    def count_draws(self, resamples: Resamples, names: Sequence[str]) -> dict[str, Array]:
        """Says how well each recording's number of found events agrees with its true number."""
        arguments = self.total(self.true, names), self.total(self.found, names), resamples.weights(self.rows)
        metrics = (number_metrics.mae, number_metrics.bias, number_metrics.concordance)
        return {f"count_{metric.__name__}": metric(*arguments) for metric in metrics}

    def average_precision(self, resamples: Resamples, names: Sequence[str]) -> Array:
        """Gives the mean over those of the labels that have true events."""
        weights = resamples.weights(self.rows).astype(float)
        by_label = []
        for name in names:
            hits, found = self.by_score[name]
            by_label.append(event_metrics.average_precision(hits @ weights, found @ weights, self.true[name] @ weights))
        return mean_defined(by_label)

    @cached_property
    def by_score(self) -> dict[str, tuple[Array, Array]]:
        """Each label's hits and found events at any threshold, as [steps of the score, rows]."""
        pairs = zip(self._found, map(Timeline.parse, self.rows["doubtful"]), strict=True)
        counts = {}
        for name, matched in self._match([Timeline(found.events + rest.events) for found, rest in pairs]).items():
            rows = np.repeat(np.arange(len(matched)), [len(pair.found) for pair in matched])
            scores = np.concatenate([pair.found[:, 2] for pair in matched])
            is_hit = np.concatenate([pair.matches for pair in matched]) >= 0
            counts[name] = (
                event_metrics.counts_by_score(scores[is_hit], rows[is_hit], len(matched)),
                event_metrics.counts_by_score(scores, rows, len(matched)),
            )
        return counts

    def _match(self, found: Sequence[Timeline]) -> dict[str, list[Matched]]:
        recordings = list(zip(self._truths, found, self.rows["collar"], strict=True))
        return {
            name: [Matched.of(truth, events, name, collar) for truth, events, collar in recordings]
            for name in self.names
        }
