"""The ways in which a file could be cut into cells: one for each separator, or for each sheet.

The `csv` module cuts, and the expected header decides which cut is right. Sniffers go by the rows' shapes, and take the
spaces in a column of sentences for the separator.
"""

import csv
import datetime
import io
import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from covidnet.corpus.records import Records, json_records, parquet_records
from covidnet.errors import CovidnetError
from covidnet.text import decode_text

Row = tuple[int, list[str]]

# Where two fit equally, the earlier wins: `a 0,5` is an id and a score.
_SEPARATORS = "\t; ,|"
csv.field_size_limit(2**31 - 1)  # a cell of a score table may list a night's events


class Grid:
    """Holds rows of stripped cells with their line numbers, without empty rows or empty cells at a row's end."""

    def __init__(self, read: Callable[[], Iterator[Row]], *, by_spaces: bool = False, sheet: str = "") -> None:
        self._read = read
        self.by_spaces = by_spaces
        self.sheet = sheet

    @cached_property
    def head(self) -> list[list[str]]:
        """Gives the first rows, or as many as can be read with this separator."""
        head: list[list[str]] = []
        try:
            for _, cells in itertools.islice(self._tidy_rows(), 50):
                head.append(cells)
        except CovidnetError:
            pass
        return head

    def rows(self) -> list[Row]:
        return list(self._tidy_rows())

    def _tidy_rows(self) -> Iterator[Row]:
        for line, cells in self._read():
            cells = [cell.strip().lstrip("\ufeff") for cell in cells]  # tables that were joined keep their marks
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells


def read_grids(path: Path) -> list[Grid]:
    """Gives each way to cut a file into cells."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise CovidnetError(f"Cannot read {path}: {error.strerror or error}.") from error
    if content.startswith(b"PK\x03\x04"):
        return _sheets(path, content)
    if content.startswith(b"PAR1"):
        return [_grid_of(parquet_records(path, content))]
    text = decode_text(content)
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        return [_grid_of(json_records(path, text))]
    text = re.sub(r"\r\r?\n?", "\n", text).rstrip("\x1a\0")
    if "\0" in text:
        raise CovidnetError(f"{path} is not a table that can be read. Save it as CSV or .xlsx.")
    separators = _SEPARATORS
    if stated := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        separators = stated[1]
        text = text[stated.end() - 1 :]
    return [Grid(partial(_split, path, text, sep), by_spaces=sep == " ") for sep in separators]


def _grid_of(records: Records) -> Grid:
    """Makes a grid whose header has every key that occurs in the records."""
    header = list(dict.fromkeys(key for _, record in records for key in record))

    def rows() -> Iterator[Row]:
        yield 0, header
        for line, record in records:
            yield line, [_cell_text(record.get(key), "") for key in header]

    return Grid(rows)


def _split(path: Path, text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        if re.search(r"^\S+( *[,;] | +[,;])", text.lstrip()):  # the space only pads another separator
            return
        text = text.replace("\t", " ").replace("\N{NO-BREAK SPACE}", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rows after it.
            if reader.line_num > line and cells[-1].endswith("\n") and text.count('"') % 2:
                raise csv.Error("a quote is opened and never closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise CovidnetError(f"{path}, row {line}: {error}.") from None


def _sheets(path: Path, content: bytes) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except Exception as error:
        raise CovidnetError(f"{path} is not a workbook that can be read. Save it as CSV or .xlsx.") from error
    return [Grid(partial(_sheet_rows, sheet), sheet=sheet.title) for sheet in book.worksheets]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    for line, row in enumerate(sheet.iter_rows(), 1):
        yield line, [_cell_text(cell.value, cell.number_format) for cell in row]


def _cell_text(value: Any, number_format: str) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        return str(int(value)).zfill(len(number_format) if set(number_format) == {"0"} else 0)
    return "" if value is None else str(value)
