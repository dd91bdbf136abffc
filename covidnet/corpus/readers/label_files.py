"""Recordings that each have an Audacity label file beside them, whose lines are a start, an end and a label."""

import math
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import AudioFinder, audio_in
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.readers import manifest
from covidnet.corpus.tables import Table
from covidnet.errors import CovidnetError
from covidnet.text import decode_text, parse_number

_COLUMNS = ["path", "start", "end", "label"]


def labels_in(folder: Path) -> list[str]:
    """Lists the labels of the first label file that has any. It is empty for any other layout."""
    for path in audio_in(folder)[:100]:
        lines = _lines_beside(path)
        if lines and all(len(cells) == 3 and math.isfinite(parse_number(cells[1])) for _, cells in lines):
            return sorted({cells[2] for _, cells in lines})
    return []


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    table = Table(folder / "*.txt", list(_COLUMNS), [], [], named={"start": "start", "end": "end"})
    label_files = set()
    for path in audio_in(folder):
        for line, cells in _lines_beside(path):
            label_files.add(path.with_suffix(".txt"))
            if len(cells) != 3 or not 0 <= parse_number(cells[0]) < parse_number(cells[1]):
                raise CovidnetError(
                    f"{path.with_suffix('.txt')}, row {line}: expected a start, a later end and a label, between tabs."
                )
            table.rows.append(dict(zip(_COLUMNS, [path.relative_to(folder).as_posix(), *cells], strict=True)))
            table.lines.append(line)
    corpus = manifest.read_rows(table, config, AudioFinder(folder))
    corpus.layout = "label files"
    corpus.tables = [*sorted(label_files), *corpus.tables[1:]]
    return corpus


def _lines_beside(audio: Path) -> list[tuple[int, list[str]]]:
    path = audio.with_suffix(".txt")
    text = decode_text(path.read_bytes()) if path.is_file() else ""
    return [
        (number, [cell.strip() for cell in line.split("\t")])
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip() and not line.startswith("\\")  # such a line has the frequencies of the label above it
    ]
