"""Which samples the rows of a list name: by their id, by their file with any suffix, or by their subject."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from covidnet.corpus.corpus import Corpus
from covidnet.corpus.grids import Row, read_grids
from covidnet.corpus.headers import candidates
from covidnet.corpus.subjects.ids import plain_id
from covidnet.errors import CovidnetError, examples
from covidnet.notice import Notice

_Found = list[str] | None
"""A cell's samples. None if it names nothing; empty for a file that the layout has left out."""


@dataclass(frozen=True)
class ListedRow:
    place: str
    cells: list[str]
    folders: tuple[str, ...]  # of the path that names its samples
    samples: list[str]


@dataclass(frozen=True)
class _Reading:
    """One way to read a list: a column, as the role of `id`, `path` or `subject`."""

    rows: list[Row]
    column: int
    role: str
    found: list[_Found]

    @property
    def first(self) -> int:
        """The row after any title and header. An id that the corpus lacks is told from those by its digits."""
        for place, ((_, cells), own) in enumerate(zip(self.rows, self.found, strict=True)):
            if own is not None or re.fullmatch(r"\S*\d\S*", cells[self.column]):
                return place
        return 0

    @property
    def header(self) -> list[str]:
        return self.rows[self.first - 1][1] if self.first else []

    @property
    def merit(self) -> tuple[bool, bool, int]:
        """A header decides. Else bare numbers come last, since an index or a label may happen to be ids."""
        named = {cells[self.column] for (_, cells), own in zip(self.rows, self.found, strict=True) if own is not None}
        is_headed = bool(named and candidates(self.header[self.column :][:1], self.role))
        return is_headed, not all(map(str.isdecimal, named)), len(named)


def read_listed_samples(corpus: Corpus, path: Path) -> tuple[list[str], list[ListedRow]]:
    """The header, if there is one, and the rows that name a sample. The others get a notice."""
    readings, finder = [], _Finder(corpus)
    finders = {"id": finder.by_id, "path": finder.by_file, "subject": finder.by_subject}
    for rows in filter(None, (_of_one_width(grid.rows()) for grid in read_grids(path)[0] if grid.head)):
        for column, (role, find) in ((column, own) for column in range(len(rows[0][1])) for own in finders.items()):
            readings.append(_Reading(rows, column, role, [find(cells[column], cells) for _, cells in rows]))
    if not readings:
        raise CovidnetError(f"{path} is empty.")
    merits = [(reading.merit, len(reading.rows[0][1])) for reading in readings]
    best, *rivals = (reading for reading, merit in zip(readings, merits, strict=True) if merit == max(merits))
    names = [cells[best.column] for _, cells in best.rows]
    if not any(best.found):
        raise CovidnetError(
            f"{path}: none of its rows names a sample, a file or a subject of the corpus ({examples(names)}). "
            f"The corpus has {examples(corpus.samples)}."
        )
    if any(rival.found != best.found for rival in rivals):
        raise CovidnetError(
            f"{path} can be read in several ways ({examples(names)}). Head the right column 'id', 'path' or 'subject'."
        )
    first = best.first
    if strangers := [name for name, own in zip(names[first:], best.found[first:], strict=True) if own is None]:
        corpus.notices.append(
            Notice(
                "unused split",
                f"{len(strangers)} of the {len(names) - first} rows of {path.name} name nothing in the corpus "
                f"({examples(strangers)}), so this is not the whole of that split.",
            )
        )
    listed = []
    for (line, cells), name, samples in zip(best.rows, names, best.found, strict=True):
        if best.role == "path" and len(samples or ()) > 1 and len(finder.files(name, cells)) > 1:
            raise CovidnetError(f"{path}, row {line}: '{name}' fits several files. Write it with its folder.")
        listed += [ListedRow(f"{path}, row {line}", cells, _as_path(name).parts[:-1], samples)] if samples else []
    return best.header, listed


class _Finder:
    """Each `by_` method takes a cell and its row."""

    def __init__(self, corpus: Corpus) -> None:
        self.corpus = corpus
        self.by_stem: dict[str, dict[PurePosixPath, list[str]]] = defaultdict(lambda: defaultdict(list))
        self.people: dict[str, list[str]] = defaultdict(list)
        known = [(own.path, own) for own in corpus.recordings] + [(own.path, own.recording) for own in corpus.skipped]
        for path, recording in known:
            self.by_stem[path.stem.casefold()][_as_path(str(path))] += [recording.sample] if recording else []
        for sample in corpus.samples.values():
            self.people[plain_id(sample.subject)].append(sample.id)

    def by_id(self, cell: str, row: list[str]) -> _Found:
        return [cell] if cell in self.corpus.samples else None

    def by_subject(self, cell: str, row: list[str]) -> _Found:
        return self.people.get(plain_id(cell))

    def by_file(self, cell: str, row: list[str]) -> _Found:
        """A file that is no audio may be named after its sample."""
        if files := self.files(cell, row):
            return list(dict.fromkeys(id for ids in files.values() for id in ids))
        return self.by_id(_stem(cell), row)

    def files(self, cell: str, row: list[str]) -> dict[PurePosixPath, list[str]]:
        """Of several with one name, those whose folders the cell ends in, or else the row's other cells name."""
        path, hints = _as_path(cell), {own.casefold() for own in row}
        found = self.by_stem.get(path.name) or self.by_stem.get(_stem(cell).casefold(), {})

        def likeness(file: PurePosixPath) -> tuple[int, int]:
            pairs = zip(reversed(path.parts[:-1]), reversed(file.parts[:-1]), strict=False)
            return [*(ours == theirs for ours, theirs in pairs), False].index(False), len(hints & set(file.parts[:-1]))

        best = max(map(likeness, found), default=None)
        return {file: ids for file, ids in found.items() if likeness(file) == best}


def _of_one_width(rows: list[Row]) -> list[Row]:
    """Names that all stand on one line, perhaps as a JSON list, each get a row."""
    if len(rows) == 1 and len(rows[0][1]) > 2:
        return [(rows[0][0], [cell.strip("[]\"' ")]) for cell in rows[0][1]]
    width = max(len(cells) for _, cells in rows)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _as_path(text: str) -> PurePosixPath:
    return PurePosixPath(text.replace("\\", "/").casefold())


def _stem(cell: str) -> str:
    return re.sub(r"^.*[/\\]|\.[A-Za-z]\w{1,3}$", "", cell)
