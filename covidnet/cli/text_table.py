"""Lays out tables and sentences for the terminal."""

import sys
import textwrap
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console
from rich.rule import Rule
from rich.table import Table as RichTable
from rich.text import Text

from covidnet.text import printable

if TYPE_CHECKING:
    from covidnet.report.formatting import Table

WIDTH = 80
_WIDEST_METRIC = len("-0.218 (-0.337 to -0.089)")  # a longer cell is a list, and may be wrapped


def table_lines(table: "Table") -> list[str]:
    """Returns the table's lines. They are longer than `WIDTH` only where a word or a number would else be cut."""
    header, *rows = [[Text(printable(cell)) for cell in row] for row in (table.header, *table.rows)]
    grid = RichTable(box=None, pad_edge=False)
    for index, cells in enumerate(zip(header, *rows, strict=True)):
        least = max((cell_len(word) for cell in cells for word in cell.plain.split()), default=1)
        if index < table.text_columns:
            grid.add_column(cells[0], min_width=least)
        else:
            least = max(least, *(min(cell.cell_len, _WIDEST_METRIC) for cell in cells[1:]))
            grid.add_column(cells[0], min_width=least, justify="right")
    grid.add_row(*[Rule(characters="-")] * len(header))
    for row in rows:
        grid.add_row(*row)

    console = Console(width=sys.maxsize, color_system=None, force_jupyter=False, legacy_windows=False)
    needed = console.measure(grid)
    if needed.maximum > WIDTH:
        for column in grid.columns[table.text_columns :]:
            column.width = column.min_width  # wraps their headers
    console.width = max(WIDTH, needed.minimum)
    with console.capture() as captured:
        console.print(grid, crop=False)
    return [line.rstrip() for line in captured.get().splitlines()]


def wrap(text: str, width: int) -> list[str]:
    """Wraps at spaces only, so that a path or a key can be copied."""
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
