"""Finds the samples that the rows of a list name: by their id, by their file with any suffix, or by their subject."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from covidnet.corpus.corpus import Corpus, Recording
from covidnet.corpus.grids import Row, read_grids
from covidnet.corpus.headers import candidates
from covidnet.corpus.subjects.ids import plain_id
from covidnet.errors import CovidnetError, examples

_Matches = list[str] | None
"""These are a cell's samples: None if it names nothing, and empty for a file that the layout has left out."""


@dataclass(frozen=True)
class ListedRow:
    location: str
    cells: list[str]
    folders: tuple[str, ...]  # of the path that names its samples
    samples: list[str]


@dataclass(frozen=True)
class _Reading:
    """Holds one way to read a list, in which one column has the role `id`, `path` or `subject`."""

    rows: list[Row]
    column: int
    role: str
    matches: list[_Matches]

    @property
    def names(self) -> list[str]:
        return [cells[self.column] for _, cells in self.rows]

    @property
    def first_row(self) -> int:
        """Finds the row after any title and header. An id that the corpus lacks differs from those by its digits."""
        for index, (name, samples) in enumerate(zip(self.names, self.matches, strict=True)):
            if samples is not None or re.fullmatch(r"\S*\d\S*", name):
                return index
        return 0

    @property
    def header(self) -> list[str]:
        return self.rows[self.first_row - 1][1] if self.first_row else []

    @property
    def merit(self) -> tuple[bool, bool, int, int]:
        """Ranks this reading. A header decides, and bare numbers come last, since an index may happen to match ids."""
        matched = {name for name, samples in zip(self.names, self.matches, strict=True) if samples is not None}
        has_header = bool(matched and candidates(self.header[self.column :][:1], self.role))
        return has_header, not all(map(str.isdecimal, matched)), len(matched), len(self.rows[0][1])


def read_listed_samples(corpus: Corpus, path: Path) -> tuple[list[str], list[ListedRow]]:
    """Gives the header, if there is one, and the rows that name a sample. The other rows get a notice."""
    finder = _Finder(corpus)
    lookups = {"id": finder.by_id, "path": finder.by_file, "subject": finder.by_subject}
    readings = []
    for grid in read_grids(path):
        if not grid.head:
            continue
        rows = _of_one_width(grid.rows())
        for column in range(len(rows[0][1])):
            for role, look_up in lookups.items():
                readings.append(_Reading(rows, column, role, [look_up(cells[column], cells) for _, cells in rows]))
    if not readings:
        raise CovidnetError(f"{path} is empty.")
    merits = [reading.merit for reading in readings]
    best, *rivals = (reading for reading, merit in zip(readings, merits, strict=True) if merit == max(merits))
    names = best.names
    if not any(best.matches):
        raise CovidnetError(
            f"{path}: none of its rows names a sample, a file or a subject of the corpus ({examples(names)}). "
            f"The corpus has {examples(corpus.samples)}."
        )
    if any(rival.matches != best.matches for rival in rivals):
        raise CovidnetError(
            f"{path} can be read in several ways ({examples(names)}). Head the right column 'id', 'path' or 'subject'."
        )
    first = best.first_row
    unknown = [name for name, samples in zip(names[first:], best.matches[first:], strict=True) if samples is None]
    if unknown:
        corpus.add_notice(
            "unused split",
            f"{len(unknown)} of the {len(names) - first} rows of {path.name} name nothing in the corpus "
            f"({examples(unknown)}), so this is not the whole of that split.",
        )
    listed = []
    for (line, cells), name, samples in zip(best.rows, names, best.matches, strict=True):
        if best.role == "path" and len(samples or ()) > 1 and len(finder.files(name, cells)) > 1:
            raise CovidnetError(f"{path}, row {line}: '{name}' fits several files. Write it with its folder.")
        if samples:
            listed.append(ListedRow(f"{path}, row {line}", cells, _as_path(name).parts[:-1], samples))
    return best.header, listed


class _Finder:
    """Finds the samples that a cell names. Each `by_` method takes a cell and its row."""

    def __init__(self, corpus: Corpus) -> None:
        self.corpus = corpus
        self.by_stem: dict[str, dict[PurePosixPath, list[str]]] = defaultdict(lambda: defaultdict(list))
        self.people: dict[str, list[str]] = defaultdict(list)
        known: list[tuple[Path, Recording | None]] = [(recording.path, recording) for recording in corpus.recordings]
        known += [(entry.path, entry.recording) for entry in corpus.skipped]
        for path, recording in known:
            self.by_stem[path.stem.casefold()][_as_path(str(path))] += [recording.sample] if recording else []
        for sample in corpus.samples.values():
            self.people[plain_id(sample.subject)].append(sample.id)

    def by_id(self, cell: str, row: list[str]) -> _Matches:
        return [cell] if cell in self.corpus.samples else None

    def by_subject(self, cell: str, row: list[str]) -> _Matches:
        return self.people.get(plain_id(cell))

    def by_file(self, cell: str, row: list[str]) -> _Matches:
        """Finds the samples by a file's name. A file that is no audio may be named after its sample."""
        if files := self.files(cell, row):
            return list(dict.fromkeys(id for ids in files.values() for id in ids))
        return self.by_id(_stem(cell), row)

    def files(self, cell: str, row: list[str]) -> dict[PurePosixPath, list[str]]:
        """Gives the files with the cell's name, each with its samples.

        Of several, it prefers those in the cell's folders, and then those in folders that the row's other cells name.
        """
        path = _as_path(cell)
        hints = set(map(str.casefold, row))
        same_name = self.by_stem.get(path.name) or self.by_stem.get(_stem(cell).casefold(), {})

        def likeness(file: PurePosixPath) -> tuple[int, int]:
            shared_folders = 0
            for in_cell, on_disk in zip(reversed(path.parts[:-1]), reversed(file.parts[:-1]), strict=False):
                if in_cell != on_disk:
                    break
                shared_folders += 1
            return shared_folders, len(hints & set(file.parts[:-1]))

        best = max(map(likeness, same_name), default=None)
        return {file: ids for file, ids in same_name.items() if likeness(file) == best}


def _of_one_width(rows: list[Row]) -> list[Row]:
    """Pads the rows to one width. Names that all stand on one line, perhaps as a JSON list, each get a row."""
    if len(rows) == 1 and len(rows[0][1]) > 2:
        return [(rows[0][0], [cell.strip("[]\"' ")]) for cell in rows[0][1]]
    width = max(len(cells) for _, cells in rows)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _as_path(text: str) -> PurePosixPath:
    return PurePosixPath(text.replace("\\", "/").casefold())


def _stem(cell: str) -> str:
    return re.sub(r"^.*[/\\]|\.[A-Za-z]\w{1,3}$", "", cell)
