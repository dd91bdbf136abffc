"""Reads tables, however a spreadsheet saved them, and writes them."""

import csv
import io
import math
import re
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from covidnet.cache.entries import FRAME_FOLDER
from covidnet.corpus import headers
from covidnet.corpus.grids import Grid, read_grids
from covidnet.errors import CovidnetError, UnfitKey, examples, suggest
from covidnet.files import write_whole
from covidnet.notice import Kind, Notice
from covidnet.text import parse_number, simplify

RECORD_SUFFIXES = (".jsonl", ".ndjson", ".parquet")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", *RECORD_SUFFIXES)
NO_COLUMN = "none"

_TITLE_ROWS = 20
_FRAME_FOLDER = re.compile(FRAME_FOLDER)
_FORMULA = re.compile(r"'*[=+\-@]")
_CHECKSUMS = re.compile(r"((tag)?manifest|files?)?[_.-]?(md5|sha-?\d*|b2|crc32|(check|ck)(?=sum))[_-]?(check)?(sums?)?")
_A_CHECKSUM = re.compile(rb"[\da-f]{32,128} [ *]?.*\.[a-z]\w*\s*|(MD5|SHA\d+) ?\(.*\) ?= [\da-f]+\s*", re.IGNORECASE)


@dataclass
class Table:
    """Holds a table's cells as text. A row's entry in `lines` is its number as an editor or spreadsheet shows it."""

    path: Path
    columns: list[str]
    rows: list[dict[str, str]]
    lines: list[int]
    named: Mapping[str, str] = field(default_factory=dict)  # columns by their role, where the user has said
    joined: dict[str, str] = field(default_factory=dict)  # other tables, each with the column that it is joined on
    has_header: bool = True  # if not, its columns are column_1, column_2 and so on
    questions: list[Notice] = field(default_factory=list)  # about what its columns mean

    def find(self, role: str) -> str | None:
        """Finds the column that plays a role, such as `label`, or that has this name in any letter case."""
        if role in self.named:
            return None if self.named[role] == NO_COLUMN else self.require(self.named[role], f"data.columns.{role}")
        columns = headers.candidates(self.columns, role)
        if len(columns) > 1:
            key = "data.label" if role == "label" else f"data.columns.{role}"
            remedy = "" if role in ("key", "score") else f", or in a corpus name it with {key}"
            raise CovidnetError(
                f"{self.path}: the columns {examples(columns)} could each be the {role}. "
                f"Rename the right one to '{headers.usual_name(role)}'{remedy}."
            )
        return columns[0] if columns else None

    def ask(self, kind: Kind, question: str) -> None:
        self.questions.append(Notice(kind, question))

    def require(self, name: str, key: str) -> str:
        if not (columns := headers.named(self.columns, name)):
            raise UnfitKey(key, f"{self.path} has no column '{name}'. {suggest(name, self.columns)}")
        return columns[0]

    def filled(self, role: str) -> list[str]:
        """Gives a column's cells, and refuses an empty one. An absent or wholly empty column gives an empty list."""
        cells = self.column(role)
        if not any(cells):
            return []
        if "" in cells:
            raise CovidnetError(
                f"{self.place(cells.index(''))}: '{self.find(role)}' is empty. Fill it or remove the row."
            )
        return cells

    def column(self, role: str) -> list[str]:
        """Gives a column's cells. They are all empty if the table has no such column."""
        name = self.find(role)
        return [row[name] if name else "" for row in self.rows]

    def place(self, index: int) -> str:
        return f"{'The DataFrame' if is_from_a_frame(self.path) else self.path}, row {self.lines[index]}"

    def unique(self, role: str) -> list[str]:
        """Gives a column's cells, and refuses one that is empty or repeated."""
        first: dict[str, int] = {}
        for index, value in enumerate(self.column(role)):
            if not value:
                raise CovidnetError(f"{self.place(index)}: '{self.find(role)}' is empty.")
            if first.setdefault(value, index) != index:
                raise CovidnetError(
                    f"{self.place(index)}: '{value}' is repeated from row {self.lines[first[value]]}. Keep one."
                )
        return list(first)


def read_table(
    path: Path,
    required: Sequence[str],
    *,
    bare: Callable[[str], bool] | None = None,
    named: Mapping[str, str] | None = None,
    lacks_header: Callable[[list[list[str]]], bool] | None = None,
) -> Table:
    """Reads a table that has the `required` roles. `named` gives the columns of roles outright.

    With `bare`, it may also have just those columns and no header; `bare` tells a plausible last cell.
    With `lacks_header`, which is given the first rows, it may have any columns and no header.
    """
    grids = read_grids(path)
    headed = [
        (grid, header_row) for grid in grids if (header_row := _header_row(grid, required, named or {})) is not None
    ]
    if not required:
        headed = _header_by_shape(grids)
    if len(sheets := [grid.sheet for grid, _ in headed if grid.sheet]) > 1:
        raise CovidnetError(f"{path}: the sheets {examples(sheets)} could each be the table. Keep one.")
    has_header = True
    if headed:
        grid, header_row = max(headed, key=lambda pair: _merit_of_header(*pair))
        header = grid.head[header_row]
        body = grid.rows()[header_row + 1 :]
        if lacks_header and lacks_header(grid.head[header_row:]):
            has_header = False
            body = grid.rows()
            header = [f"column_{index + 1}" for index in range(max(len(cells) for _, cells in body))]
    elif bare and any(len(row) == len(required) for grid in grids for row in grid.head):
        grid = max(grids, key=lambda grid: sum(len(row) == len(required) and bare(row[-1]) for row in grid.head))
        header = [headers.usual_name(role) for role in required]
        body = grid.rows()
    else:
        first_cells = [cell for grid, header_row in _header_by_shape(grids) for cell in grid.head[header_row]]
        wanted = " and ".join(f"'{'id' if role == 'key' else role}'" for role in required) or "the columns' names"
        raise CovidnetError(f"{path}: expected a header with {wanted}, found: {examples(first_cells, 8) or 'nothing'}.")

    names = [simplify(name) for name in header if name]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise CovidnetError(f"{path}: the header has '{repeated[0]}' twice. Rename or remove one.")
    # Without a separator, an empty cell leaves no trace, so a short row could mean several things.
    fewest_cells = len(header) if grid.by_spaces and len(header) > len(required) + 1 else len(required)
    columns = list(map(_unescaped, header))
    table = Table(path, [name for name in columns if name], [], [], named or {}, has_header=has_header)
    skipped_lines = 2 if is_from_a_frame(path) else 0  # a frame's rows count as in `iloc`
    for line, cells in body:
        if cells == header:  # tables that were joined end to end
            continue
        if len(cells) > len(header) or (len(cells) < fewest_cells and grid.by_spaces):
            raise CovidnetError(
                f"{path}, row {line}: expected {len(header)} cells ({examples(header, 6)}), found {len(cells)}. "
                "A cell that holds the separator, such as a decimal comma, needs quotes."
            )
        cells = list(map(_unescaped, cells))
        cells += [""] * (len(header) - len(cells))
        table.rows.append({name: cell for name, cell in zip(columns, cells, strict=True) if name})
        table.lines.append(line - skipped_lines)
    return table


def is_from_a_frame(path: Path) -> bool:
    """Recognises the cache's copy of a DataFrame: its folder, and the files in it."""
    return any(map(_FRAME_FOLDER.fullmatch, path.parts[-2:]))


def has_columns(path: Path, required: Sequence[str], named: Mapping[str, str] | None = None) -> bool:
    try:
        return any(_header_row(grid, required, named or {}) is not None for grid in read_grids(path))
    except CovidnetError:
        return False


def tables_in(folder: Path, stem: str = ".*") -> list[Path]:
    """Lists the tables whose name, without its suffix, matches the pattern `stem` in any letter case."""
    return [
        path
        for path in (sorted(folder.iterdir()) if folder.is_dir() else [])
        if path.suffix.lower() in TABLE_SUFFIXES
        and not path.name.startswith((".", "~$"))
        and re.fullmatch(stem, path.stem, re.IGNORECASE)
        and not lists_checksums(path)
    ]


def lists_checksums(path: Path) -> bool:
    """Recognises a list of checksums by its name, or by a first line such as sha256sum writes."""
    if _CHECKSUMS.fullmatch(path.stem.lower()):
        return True
    try:
        with path.open("rb") as file:
            return bool(_A_CHECKSUM.fullmatch(file.readline(1000)))
    except OSError:
        return False


def format_table(header: Iterable[str] | None, rows: Iterable[Iterable[Any]], separator: str = ",") -> str:
    """Formats rows as CSV.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` takes off.
    """
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    if header is not None:
        writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def write_table(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    write_whole(path, format_table(header, rows))


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    text = f"{value:.9g}" if isinstance(value, float) else str(value)
    return f"'{text}" if _FORMULA.match(text) and math.isnan(parse_number(text)) else text


def _unescaped(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def _header_row(grid: Grid, required: Sequence[str], named: Mapping[str, str]) -> int | None:
    def has(cells: list[str], role: str) -> bool:
        return bool(headers.named(cells, named[role]) if role in named else headers.candidates(cells, role))

    indices = [
        index for index, cells in enumerate(grid.head[:_TITLE_ROWS]) if all(has(cells, role) for role in required)
    ]
    if grid.by_spaces:  # the words of a title may include a column's name
        indices = [
            index for index in indices if len(grid.head[index]) <= max(map(len, grid.head[index + 1 :]), default=99) + 1
        ]
    return indices[0] if indices else None


def _merit_of_header(grid: Grid, index: int) -> tuple[bool, int]:
    """Ranks a possible header. Where another separator fits too, a space is part of a column's name."""
    return len(grid.head[index]) > 1 and not grid.by_spaces, len(grid.head[index])


def _header_by_shape(grids: list[Grid]) -> list[tuple[Grid, int]]:
    """Finds the header without names to go by.

    It takes the separator that cuts the most rows, and the first row that is as wide as the usual one.
    """

    def merit(grid: Grid) -> tuple[bool, int, int]:
        cut = sum(len(row) > 1 for row in grid.head)
        return 2 * cut > len(grid.head) and not grid.by_spaces, cut, len(grid.head[0])

    if not (grids := [grid for grid in grids if grid.head]):
        return []
    grid = max(grids, key=merit)
    usual = statistics.median_high(map(len, grid.head))
    return [(grid, next(index for index, row in enumerate(grid.head) if len(row) >= usual))]
