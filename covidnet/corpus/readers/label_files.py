"""Recordings that each have an Audacity label file beside them, whose lines are a start, an end and a label."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import AudioFinder, audio_in
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.manifests.events import UNNAMED
from covidnet.corpus.readers import manifest
from covidnet.corpus.tables import Table
from covidnet.errors import CovidnetError
from covidnet.targets import Events
from covidnet.targets.timeline import UNLABELLED, Event
from covidnet.text import decode_text, parse_number

_COLUMNS = ["path", "start", "end", "label"]
_SCORE = re.compile(r" [01]\.\d\d$")  # as `format_labels` writes it


def labels_in(folder: Path) -> list[str]:
    """Lists the labels of the first label file that has any. It is empty for any other layout."""
    for path in audio_in(folder):
        lines = _lines_beside(path)
        if lines and all(len(cells) == 3 and math.isfinite(parse_number(cells[1])) for _, cells in lines):
            return sorted({cells[2] or UNNAMED for _, cells in lines})
    return []


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    """For timed events, an empty label file says that there is none, and a missing one that nobody has listened."""
    has_events = config.target == Events.kind
    table = Table(folder / "*.txt", list(_COLUMNS), [], [], named={"start": "start", "end": "end"})
    label_files = set()
    for path in audio_in(folder):
        label_file = path.with_suffix(".txt")
        lines = _lines_beside(path)
        for line, cells in lines:
            start, end = map(parse_number, [*cells, ""][:2])
            if len(cells) != 3 or not 0 <= start <= end or (start == end and not has_events):
                raise CovidnetError(
                    f"{label_file}, row {line}: expected a start, a later end and a label, between tabs."
                )
            if has_events:
                cells[2] = _SCORE.sub("", cells[2]) or UNNAMED
        if has_events and not lines:
            lines = [(1, ["", "", "" if label_file.is_file() else UNLABELLED])]
        for line, cells in lines:
            table.rows.append(dict(zip(_COLUMNS, [path.relative_to(folder).as_posix(), *cells], strict=True)))
            table.lines.append(line)
        if lines and label_file.is_file():
            label_files.add(label_file)
    corpus = manifest.read_rows(table, config, AudioFinder(folder))
    corpus.layout = "label files"
    corpus.tables = [*sorted(label_files), *corpus.tables[1:]]
    return corpus


def format_labels(events: Iterable[Event]) -> str:
    return "".join(f"{event.start:.6f}\t{event.end:.6f}\t{event.label} {event.score:.2f}\n" for event in events)


def _lines_beside(audio: Path) -> list[tuple[int, list[str]]]:
    """Gives each line's number and cells. A line that has only two times gets an empty label."""
    path = audio.with_suffix(".txt")
    text = decode_text(path.read_bytes()) if path.is_file() else ""
    lines = [
        (number, [cell.strip() for cell in line.split("\t")])
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip() and not line.startswith("\\")  # such a line has the frequencies of the label above it
    ]
    return [(number, [*cells, ""] if len(cells) == 2 else cells) for number, cells in lines]
