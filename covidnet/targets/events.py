"""Timed events, such as coughs, wheezes or heart sounds. A sample is one recording, and its label a `Timeline`.

A score table has a row for each recording. Its cell `label` lists the true events, `score` those that were found, and
`doubtful` those that fell short of the threshold.
"""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.config import DataConfig
from covidnet.errors import CovidnetError, examples
from covidnet.stats.bootstrap import Resamples, number
from covidnet.stats.event_decoding import Decoder
from covidnet.stats.metrics import Array
from covidnet.stats.number_metrics import NumberResamples
from covidnet.targets.base import UNKNOWN, Metric, Target, cells_read_as, fold_entries
from covidnet.targets.binary import BINARY
from covidnet.targets.event_tallies import Tallies
from covidnet.targets.named_classes import class_shares, renamed
from covidnet.targets.timeline import UNLABELLED, Event, Timeline

EVENT_COLUMNS = ("start", "end", "label", "score")


class Events(Target):
    kind = "events"
    headline = Metric("f1", "F1", higher_is_better=True, is_pooled=True)
    has_classes = False
    cell_dtype = object
    ignores_other_labels = True
    mixed_labels_are_events = True
    allows_rare_classes = True
    loss = BINARY.loss
    unfit_losses = BINARY.unfit_losses
    estimator_task = "labels"
    label_dtype = "float32"
    prediction_columns = ()

    @property
    def in_words(self) -> str:
        return f"the labels are timed events ({self})" if self.names else "the labels are timed events"

    @property
    def class_names(self) -> list[str]:
        return list(self.names)

    def cell_of(self, label: Timeline) -> str:
        return label.cell

    def name_of(self, label: Timeline) -> str:
        return label.cell

    def group_name(self, label: Any) -> str:
        return " and ".join(name for name in self.names if name in label.labels) or "no event"

    def parse_cell(self, text: str) -> Timeline | None:
        try:
            return Timeline.parse(text)
        except (json.JSONDecodeError, TypeError):
            return None

    def unknown_cell_error(self, place: str, text: str) -> CovidnetError:
        return CovidnetError(
            f"{place}: expected a list of events, as a run's scores.csv has them, found '{text[:40]}'."
        )

    def labels_in(self, rows: pd.DataFrame) -> Array:
        return np.array([self.unknown if cell == self.unknown else Timeline.parse(cell) for cell in rows["label"]])

    def as_named_in(self, data: DataConfig) -> Target:
        return renamed(self, data.classes)

    def describe_labels(self, labels: Iterable[Timeline]) -> str:
        return f"with {sum(event.label != UNLABELLED for label in labels for event in label.events)} timed events"

    def describe_reading(self, cells: Sequence[tuple[str, int, Any]]) -> list[str]:
        counts = Counter(event.label for _, count, label in cells for event in label.events * count)
        parts = [f"{examples((f'{name} ({counts[name]})' for name in self.names), 20)} as the events"]
        if counts[UNLABELLED]:
            parts.append(cells_read_as([(UNLABELLED, counts[UNLABELLED], None)], "stretches that nobody labelled"))
        return parts

    def members_of_classes(self, labels: Array) -> dict[str, Array]:
        return {name: np.array([name in label.labels for label in labels], bool) for name in self.names}

    def groups(self, labels: Array) -> Array:
        """A recording is grouped by the rarest label that it has, and the group's number rises with that rarity."""
        members = sorted(self.members_of_classes(labels).values(), key=lambda has_it: -has_it.sum())
        return np.max([number * has_it for number, has_it in enumerate(members, 1)], 0)

    def batch_shares(self, groups: Array, rule: str) -> Array:
        return class_shares(np.bincount(groups, minlength=len(self.names)), rule)

    def median_seconds(self, labels: Iterable[Timeline]) -> Array:
        """Gives the median length of each label's events. A label that has none gets that of all events."""
        events = [event for label in labels for event in label.events if event.label != UNLABELLED]
        overall = [event.end - event.start for event in events] or [0.0]
        by_name = [[event.end - event.start for event in events if event.label == name] for name in self.names]
        return np.array([np.median(lengths or overall) for lengths in by_name])

    def in_frames(self, label: Timeline, frame_seconds: float) -> Array:
        """Gives each event's start and end in frames, and the index of its label, or UNKNOWN if it is unlabelled."""
        indices = self.outputs | {UNLABELLED: UNKNOWN}
        rows = [
            (event.start / frame_seconds, event.end / frame_seconds, indices[event.label]) for event in label.events
        ]
        return np.array(rows, float).reshape(-1, 3)

    def decode(self, frames: Array, decoders: Sequence[Decoder], frame_seconds: float) -> tuple[Timeline, Timeline]:
        """Turns a recording's scores [frames, labels, ...] into the events that are found, and the doubtful ones."""
        found: list[Event] = []
        doubtful: list[Event] = []
        for index, (name, decoder) in enumerate(zip(self.names, decoders, strict=True)):
            for start, end, score in decoder.candidates(frames[:, index], frame_seconds).tolist():
                (found if score >= decoder.threshold else doubtful).append(Event(start, end, name, score))
        return Timeline(found), Timeline(doubtful)

    def score_columns(self, stem: str = "score") -> list[str]:
        return [stem]

    @property
    def result_columns(self) -> list[str]:
        return ["score", "doubtful"]

    def kind_columns(self, rows: pd.DataFrame) -> dict[str, Any]:
        """`seconds` is a recording's whole length. The counts are for a reader, and include unlabelled time."""
        columns = {name: rows[name] for name in ("path", "seconds", "collar")}
        for prefix, column in (("true", "label"), ("found", "score")):
            counts = [Counter(event[2] for event in json.loads(cell)) for cell in rows[column]]
            columns |= {f"{prefix}:{name}": pd.Series([of[name] for of in counts], rows.index) for name in self.names}
        return columns

    def as_columns(
        self, recordings: Sequence[tuple[str, float]], events: Sequence[tuple[Timeline, Timeline]], collar: float
    ) -> dict[str, Any]:
        """Gives a score table's own columns, from each recording's path and seconds, and what `decode` gave for it."""
        return {
            "path": [path for path, _ in recordings],
            "seconds": [seconds for _, seconds in recordings],
            "collar": collar,
            "score": [found.cell for found, _ in events],
            "doubtful": [doubtful.cell for _, doubtful in events],
        }

    def class_tables(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        return {}

    def join_results(self, results: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        return results[""]

    def resamples(self, rows: pd.DataFrame, draws: int = 2000) -> NumberResamples:
        return NumberResamples(rows, draws)

    def headline_draws(self, resamples: Resamples, rows: pd.DataFrame, stem: str = "score") -> Array:
        """The F1 is that of all folds' events together, since one fold may have few."""
        return Tallies(self.names, rows, stem).draws(resamples)["f1"]

    def headline_of_fold(self, rows: pd.DataFrame) -> float:
        return float(self.headline_draws(self.resamples(rows, 0), rows)[0])

    def logged_metrics(self, rows: pd.DataFrame) -> dict[str, float]:
        draws = Tallies(self.names, rows).draws(self.resamples(rows, 0))
        return {key: float(draws[key][0]) for key in ("precision", "recall")}

    def metrics(self, rows: pd.DataFrame, challenge: str = "") -> dict[str, Any]:
        resamples = self.resamples(rows)
        tallies = Tallies(self.names, rows)
        repeats = rows["repeat"].nunique()

        def estimates(names: Sequence[str]) -> dict[str, Any]:
            true, found = (tallies.total(counts, names) for counts in (tallies.true, tallies.found))
            results: dict[str, Any] = {"events": int(true.sum()) // repeats, "found": int(found.sum()) // repeats}
            draws = tallies.draws(resamples, names) | tallies.count_draws(resamples, names)
            for key, values in (draws | {"average_precision": tallies.average_precision(resamples, names)}).items():
                results |= resamples.estimate(key, values)
            return results | {"subjects_with_events": rows["subject"][true > 0].nunique()}

        return {
            "target": self.kind,
            **estimates(self.names),
            "collar": float(rows["collar"].iloc[0]),
            "hours": number(tallies.hours.sum() / repeats),
            "labels": {name: estimates([name]) for name in self.names},
            "samples": rows["id"].nunique(),
            "subjects": len(resamples.subjects),
            "folds": fold_entries(self, rows),
        }

    def add_predictive_values(self, metrics: dict[str, Any], rows: pd.DataFrame, prevalences: Iterable[float]) -> None:
        raise CovidnetError(f"--prevalence is for classes, and {self.in_words}.")

    def decide(self, rows: pd.DataFrame, inner: pd.DataFrame, challenge: str = "") -> pd.DataFrame:
        """Each fold has decided already, when it turned its frames into events."""
        return rows
