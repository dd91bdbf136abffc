"""Tables with a row for each timed event, which become a row for each recording."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import soundfile

from covidnet.audio.channels import on_channel
from covidnet.audio.stretches import Stretch
from covidnet.config import DataConfig
from covidnet.corpus.headers import candidates
from covidnet.corpus.manifests.sounds import Sound
from covidnet.corpus.tables import NO_COLUMN, Table
from covidnet.errors import CovidnetError, examples
from covidnet.targets.timeline import UNLABELLED, Event, Timeline
from covidnet.text import is_missing

UNNAMED = "event"
"""The label of events that have times and no name."""
FILE_END = 1e9
"""Stands for the end of a file, in seconds, until its length is known."""

_LABEL_HEADERS = ("event_label", "event", "event_type", "annotation", "class", "labels", "type")
_SAME_IN_A_FILE = ("subject", "fold", "split")


class Recordings(NamedTuple):
    sounds: list[Sound]
    paths: list[Path]
    stretches: list[Stretch | None]  # with only a channel
    timelines: list[Timeline]


def event_label_column(table: Table, config: DataConfig) -> str | None:
    """Finds the column that names each event. One such as `status` describes the person, and is not taken."""
    if config.label:
        return table.require(config.label, "data.label")
    by_name = {re.sub(r"[\W_]+", "_", column.casefold()): column for column in table.columns}
    return next((by_name[name] for name in ("label", *_LABEL_HEADERS) if name in by_name), None)


def one_row_for_each_recording(
    table: Table, sounds: Sequence[Sound], paths: Sequence[Path], stretches: Sequence[Stretch | None], label: str | None
) -> Recordings:
    """Merges the table's rows in place. A column that differs within a file describes its events, and is dropped."""
    groups = defaultdict(list)
    for sound, path, stretch in zip(sounds, paths, stretches, strict=True):
        groups[path, stretch.channel if stretch else 0].append((sound, stretch))
    recordings = Recordings([], [], [], [])
    rows: list[dict[str, str]] = []
    lines = []
    varying = set()
    for (path, channel), group in groups.items():
        first = group[0][0]
        values = {name: {table.rows[sound.row][name] for sound, _ in group} - {""} for name in table.columns}
        differing = {name for name, cells in values.items() if len(cells) > 1}
        for role in _SAME_IN_A_FILE:
            for name in differing.intersection(_columns_of(table, role)):
                raise CovidnetError(
                    f"{table.place(first.row)}: the rows of {first.cell} differ in '{name}' "
                    f"({examples(sorted(values[name]))}). A recording has one {role}: correct them, or cut the file."
                )
        varying |= differing
        events = (_event(table, sound.row, path, stretch, label) for sound, stretch in group)
        recordings.timelines.append(Timeline(set(filter(None, events))))
        recordings.sounds.append(replace(first, row=len(rows)))
        recordings.paths.append(path)
        recordings.stretches.append(on_channel(None, channel))
        rows.append({name: min(cells, default="") for name, cells in values.items()})
        lines.append(table.lines[first.row])
    table.rows, table.lines = rows, lines
    varying.discard(table.find("path") or "")
    table.columns = [name for name in table.columns if name not in varying and name != label]
    table.named = {
        role: name if name in table.columns or role == "subject" else NO_COLUMN for role, name in table.named.items()
    }
    return recordings


def _columns_of(table: Table, role: str) -> list[str]:
    return [table.named[role]] if role in table.named else candidates(table.columns, role)


def _event(table: Table, index: int, path: Path, stretch: Stretch | None, label: str | None) -> Event | None:
    has_times = stretch is not None and stretch.has_times
    name = table.rows[index][label] if label else UNNAMED
    if name == UNLABELLED and not has_times:
        return Event(0, FILE_END, UNLABELLED)
    if (name != UNLABELLED and is_missing(name)) or (not label and not has_times):
        return None
    if stretch is None or not has_times or (stretch.end is None and name != UNLABELLED):
        raise CovidnetError(
            f"{table.place(index)}: the event '{name}' needs a start and an end. For a file with no event, leave the "
            f"label empty; for one whose events were never timed, write {UNLABELLED}."
        )
    in_a_second = {"seconds": 1, "milliseconds": 1000}.get(stretch.unit) or _sample_rate(path)
    end = FILE_END if stretch.end is None else round(stretch.end / in_a_second, 9)
    return Event(round(stretch.start / in_a_second, 9), end, name)


def _sample_rate(path: Path) -> float:
    """A file that cannot be opened is named when it is screened."""
    try:
        return soundfile.info(path).samplerate
    except soundfile.SoundFileError:
        if path.is_file():
            raise CovidnetError(f"{path} does not state its rate, so its events' times must be in seconds.") from None
        return math.inf
