"""A recording's timed events, whether they are true or were found."""

import json
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from covidnet.stats.metrics import Array

UNLABELLED = "?"
"""The label of a stretch that nobody labelled, which is neither trained on nor scored."""


class Event(NamedTuple):
    start: float  # in seconds from the start of the file
    end: float
    label: str
    score: float = 1.0


class Timeline:
    """Holds events in the order of their starts. It is no tuple, so that NumPy and Lightning take it for one value."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.events = tuple(sorted(events))

    @classmethod
    def parse(cls, cell: str) -> "Timeline":
        return cls(Event(*values) for values in json.loads(cell))

    @cached_property
    def cell(self) -> str:
        """The events as a table's cell holds them: a list in JSON. A score of 1 is left out."""
        lists = [event[:3] if event.score == 1 else event for event in self.events]
        return json.dumps(lists, ensure_ascii=False, separators=(",", ":"))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Timeline) and self.cell == other.cell

    def __hash__(self) -> int:
        return hash(self.cell)

    def __repr__(self) -> str:
        return f"Timeline({self.cell})"

    @cached_property
    def labels(self) -> set[str]:
        return {event.label for event in self.events} - {UNLABELLED}

    def of(self, label: str) -> Array:
        """Gives the start, the end and the score of each event with this label, as [events, 3]."""
        rows = [(event.start, event.end, event.score) for event in self.events if event.label == label]
        return np.array(rows, float).reshape(-1, 3)

    def labelled_stretches(self, seconds: float) -> Iterator[tuple[float, float]]:
        """Yields the start and the end of each part of a recording that is not unlabelled."""
        reached = 0.0
        for start, end, _ in (*self.of(UNLABELLED).tolist(), (seconds, seconds, 1)):
            if min(start, seconds) > reached:
                yield reached, min(start, seconds)
            reached = max(reached, end)

    def labelled_seconds(self, seconds: float) -> float:
        return sum(end - start for start, end in self.labelled_stretches(seconds))
