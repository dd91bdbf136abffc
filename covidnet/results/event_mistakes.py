"""Writes the page on which a run's missed events and false alarms can be seen and heard."""

import itertools
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from covidnet.audio.windows import STEP_SECONDS
from covidnet.console import progress
from covidnet.corpus.corpus import Recording
from covidnet.corpus.coughs import RecordingReader
from covidnet.report import event_plots, plots
from covidnet.report.errors_page import HIGHEST_HERTZ
from covidnet.report.explanation import playable
from covidnet.report.page import inline_image, render_page
from covidnet.runs import Run
from covidnet.runs.samples import metadata_of
from covidnet.stats.metrics import Array
from covidnet.targets.event_tallies import Matched, Tallies
from covidnet.targets.timeline import UNLABELLED, Timeline

_SECONDS_SHOWN = 6  # no more than two windows share, so that one of them holds it
_GOOD_ONES_SHOWN = 2


class _Section(NamedTuple):
    title: str
    places: list[tuple[int, float]]  # each a row of the score table, and the start of its excerpt
    is_wrong: bool


def write_event_mistakes(run: Run, recordings: Sequence[Recording], count: int) -> None:
    """Shows, for each label, the recordings with the most misses and those with the most false alarms."""
    by_id = {recording.sample: recording for recording in recordings}
    rows = run.scores.query("repeat == 0").reset_index(drop=True)
    tallies = Tallies(run.target.names, rows)
    samples = run.samples()
    assert samples is not None

    def places(events: Sequence[Array], most: int) -> list[tuple[int, float]]:
        """Picks the rows that have the most of these events, and one row for each subject."""
        ranked = rows.assign(count=list(map(len, events))).sort_values("count", ascending=False, kind="stable")
        ranked = ranked[(ranked["count"] > 0) & ranked["id"].isin(by_id)].drop_duplicates("subject")
        return [(row, _busiest_start(events[row], rows["seconds"][row])) for row in ranked.index[:most]]

    sections = []
    for name, matched in tallies.matched.items():
        true, found, hits = (int(counts[name].sum()) for counts in (tallies.true, tallies.found, tallies.hits))
        flawless = [
            pair.true if len(pair.true) == len(pair.found) and not len(pair.misses) else pair.true[:0]
            for pair in matched
        ]
        sections += [
            _Section(
                f"{name}: {true - hits} of {true} are missed", places([pair.misses for pair in matched], count), True
            ),
            _Section(
                f"{name}: {found - hits} of the {found} that were found are false alarms",
                places([pair.false_alarms for pair in matched], count),
                True,
            ),
        ]
        if good := places(flawless, _GOOD_ONES_SHOWN):
            sections.append(_Section(f"{name}: for contrast, recordings with no error", good, False))
    metadata = metadata_of(samples)
    reader = RecordingReader()
    shown = []
    with progress("Drawing the recordings", sum(len(section.places) for section in sections)) as advance:
        for section in sections:
            excerpts = []
            for index, start in section.places:
                row = rows.iloc[index]
                matched_in_row = {name: matched[index] for name, matched in tallies.matched.items()}
                excerpt = _excerpt(reader, by_id[row["id"]], start, matched_in_row, Timeline.parse(row["label"]))
                facts = [f"{name}: {value[:60]}" for name, value in metadata.loc[row["id"]].items() if value]
                fold = [] if run.is_evaluation else [f"held out in fold {row['fold']}"]
                excerpts.append(excerpt | {"about": "; ".join([row["path"], *fold, *facts])})
                advance(1)
            shown.append({"title": section.title, "is_wrong": section.is_wrong, "excerpts": excerpts})
    page = render_page(
        "event_errors.html", title=f"What {run.name} gets wrong", sections=shown, collar=rows["collar"][0]
    )
    run.write(run.errors_page, page)


def _busiest_start(events: Array, seconds: float) -> float:
    """Finds the start of an excerpt that holds as many of the events as any, with those in its middle."""
    middles = np.sort(events[:, :2].mean(1))
    stops = np.searchsorted(middles, middles + _SECONDS_SHOWN - 1, "right")
    first = int((stops - np.arange(len(middles))).argmax())
    start = (middles[first] + middles[stops[first] - 1] - _SECONDS_SHOWN) / 2
    return round(float(np.clip(start, 0, max(seconds - _SECONDS_SHOWN, 0))), 1)


def _excerpt(
    reader: RecordingReader, recording: Recording, start: float, matched: Mapping[str, Matched], truth: Timeline
) -> dict[str, Any]:
    windows_so_far = itertools.islice(reader.windows(recording), int(start // STEP_SECONDS) + 1)
    index, window = deque(enumerate(windows_so_far), maxlen=1).pop()
    rate = window.sample_rate
    first = round((start - index * STEP_SECONDS) * rate)
    sound = replace(window, samples=window.samples[first : first + _SECONDS_SHOWN * rate])
    highest = min(rate / 2, HIGHEST_HERTZ, max(1.2 * float(recording.facts["bandwidth"]), 1000))
    figure = event_plots.excerpt(sound, start, highest, matched, truth.of(UNLABELLED))
    title = f"{recording.sample}, from {start:g} s"
    image = inline_image(f"The spectrogram of {title}", plots.render(figure, "png"), "png")
    return {"title": title, "image": image, "audio": playable(sound, 2 * HIGHEST_HERTZ)}
