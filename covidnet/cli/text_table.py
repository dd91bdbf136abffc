"""A table as lines of at most 80 columns. No figure is cut, or parted from its interval."""

import re
from itertools import zip_longest
from typing import TYPE_CHECKING

from rich.cells import cell_len

if TYPE_CHECKING:
    from covidnet.report.formatting import Table

WIDTH = 80
_GAP = "  "
_COMFORTABLE = 24  # a column of words is wrapped no narrower than this
_UNDER_A_NAME = "    "  # sets a row's figures off from its name, where that has a line of its own
_UNBROKEN = re.compile(r"\S*\d \([^()]{1,20}\)\S*|p [=<] \S+|\S+")

Row = list[str]


def table_lines(table: "Table") -> list[str]:
    """If the columns do not fit, the leading ones become headings, one after another, until the rest do."""
    for headings in range(table.text_columns + 1):
        header, rows = table.header[headings:], [row[headings:] for row in table.rows]
        indent = _UNDER_A_NAME * (0 < headings == table.text_columns)
        if header and (widths := _fitting_widths(header, rows, WIDTH - len(indent))):
            return _in_columns(table, headings, widths, indent)
    return _in_blocks(table)


def _fitting_widths(header: Row, rows: list[Row], room: int) -> list[int] | None:
    """Headers are wrapped first, and then the widest cells."""
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    of_cells = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    of_words = [max(map(_longest_word, column)) for column in zip(header, *rows, strict=True)]
    for cell_limit in (WIDTH, _COMFORTABLE):
        least = [max(word, min(cell, cell_limit)) for word, cell in zip(of_words, of_cells, strict=True)]
        while _total(widths) > room and widths != least:
            spare = [width - floor for width, floor in zip(widths, least, strict=True)]
            widths[spare.index(max(spare))] -= 1
    return widths if _total(widths) <= room else None


def _total(widths: list[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _in_columns(table: "Table", headings: int, widths: list[int], indent: str) -> list[str]:
    def lines_of(row: Row, at_bottom: bool = False) -> list[str]:
        cells = [wrap(cell, width) for cell, width in zip(row, widths, strict=True)]
        if at_bottom:
            cells = [[""] * (max(map(len, cells)) - len(cell)) + cell for cell in cells]
        return [aligned(line) for line in zip_longest(*cells, fillvalue="")]

    def aligned(line: tuple[str, ...]) -> str:
        cells = []
        for column, (cell, width) in enumerate(zip(line, widths, strict=True), headings):
            padding = " " * (width - cell_len(cell))
            cells.append(cell + padding if column < table.text_columns else padding + cell)
        return (indent + _GAP.join(cells)).rstrip()

    lines = [*lines_of(table.header[headings:], at_bottom=True), aligned(tuple("-" * width for width in widths))]
    above: Row = []
    for row in table.rows:
        for column in range(headings):
            if row[: column + 1] != above[: column + 1]:
                is_group = column < table.text_columns - 1
                lines += wrap(f"[{row[column]}]" if is_group else row[column], WIDTH)
        lines += lines_of(row[headings:])
        above = row
    return lines


def _in_blocks(table: "Table") -> list[str]:
    lines = []
    for row in table.rows:
        lines += wrap(", ".join(row[: table.text_columns]), WIDTH)
        for title, cell in list(zip(table.header, row, strict=True))[table.text_columns :]:
            lines += [f"  {line}" for line in wrap(f"{title}: {cell}", WIDTH - 2)]
    return lines


def wrap(text: str, width: int) -> list[str]:
    """At spaces only, so that a path or a key can be copied; one that is longer than `width` stays whole."""
    if cell_len(text) <= width:
        return [text]
    lines = [""]
    for word in _UNBROKEN.findall(text):
        if lines[-1] and cell_len(f"{lines[-1]} {word}") > width:
            lines.append("")
        lines[-1] = f"{lines[-1]} {word}".lstrip()
    return lines


def _longest_word(text: str) -> int:
    return max(map(cell_len, _UNBROKEN.findall(text)), default=0)
