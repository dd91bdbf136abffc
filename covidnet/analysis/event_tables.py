"""Tables with a row for each timed event: made from a score table, or counted over time."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from covidnet.corpus.corpus import Corpus, Recording
from covidnet.corpus.manifests.times import parse_seconds
from covidnet.errors import CovidnetError
from covidnet.targets.events import EVENT_COLUMNS, Events
from covidnet.targets.timeline import Event, Timeline

_SHORTEST_PERIOD = 1.0  # seconds
_ROUNDING_SECONDS = 0.05  # by which a file may outlast its last period, as a codec's padding does


def event_rows(by_id: Iterable[tuple[str, Iterable[Event]]]) -> pd.DataFrame:
    rows = pd.DataFrame([(id, *event) for id, events in by_id for event in events], columns=["id", *EVENT_COLUMNS])
    return rows.astype({"id": str, "start": float, "end": float, "label": str, "score": float})


def found_events(scores: pd.DataFrame) -> pd.DataFrame:
    """Lists the events of a score table, as events.csv has them."""
    found = [Timeline.parse(cell).events for cell in scores["score"]]
    rows = event_rows(zip(scores["path"], found, strict=True)).rename(columns={"id": "path"})
    return rows.assign(fold=np.repeat(scores["fold"].to_numpy(), list(map(len, found))))


def event_score_table(
    corpus: Corpus,
    recordings: Sequence[Recording],
    seconds: Sequence[float],
    events: Sequence[tuple[Timeline, Timeline]],
    collar: float,
) -> pd.DataFrame:
    """Makes a score table of one fold, from each recording's length, and its found and its doubtful events."""
    target = corpus.target
    assert isinstance(target, Events)
    samples = [corpus.samples[recording.sample] for recording in recordings]
    keys = {
        "id": [sample.id for sample in samples],
        "subject": [sample.subject for sample in samples],
        "track": [recording.modality for recording in recordings],
        "repeat": 0,
        "fold": 0,
        "label": target.cells_of(sample.label for sample in samples),
    }
    lengths = list(zip(map(corpus.as_listed, recordings), seconds, strict=True))
    return target.as_table(pd.DataFrame(keys | target.as_columns(lengths, events, collar)))


def parse_period(period: str | float) -> float:
    seconds = parse_seconds(str(period).strip())
    if not seconds >= _SHORTEST_PERIOD:
        raise CovidnetError(f"--counts: expected a second or more, such as 30s, 10min or 1h, found '{period}'.")
    return seconds


def counts_over_time(
    events: pd.DataFrame, seconds: Mapping[str, float], labels: Sequence[str], period: float
) -> pd.DataFrame:
    """Gives a row for each recording, period and label. An event counts in the period in which it starts.

    `seconds` has each recording's length, with which its last period ends.
    """
    starts = {key: part["start"].to_numpy() for key, part in events.groupby(["id", "label"])}
    rows = []
    for id, length in seconds.items():
        periods = max(math.ceil((length - _ROUNDING_SECONDS) / period), 1)
        counts = [
            np.bincount(
                (starts.get((id, label), np.zeros(0)) // period).astype(int).clip(max=periods - 1), None, periods
            )
            for label in labels
        ]
        for index in range(periods):
            end = round(length, 3) if index == periods - 1 else (index + 1) * period
            rows += [(id, index * period, end, label, of[index]) for label, of in zip(labels, counts, strict=True)]
    return pd.DataFrame(rows, columns=["id", "start", "end", "label", "count"])
