"""Lays out tables and sentences for the terminal."""

import sys
import textwrap
from collections.abc import Sequence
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
_NARROWEST_TEXT = 30  # a column of text is not wrapped to less
_NARROWEST_TITLE = 9
_GAP = 2


def table_lines(table: "Table") -> list[str]:
    """Returns the table's lines. They are longer than `WIDTH` where it has too many columns, as nothing is cut."""
    header, *rows = [[Text(printable(cell)) for cell in row] for row in (table.header, *table.rows)]
    grid = RichTable(box=None, pad_edge=False)
    for index, title in enumerate(header):
        grid.add_column(title, justify="left" if index < table.text_columns else "right", overflow="fold")
    grid.add_row(*[Rule(characters="-")] * len(header))
    for row in rows:
        grid.add_row(*row)

    console = Console(width=sys.maxsize, color_system=None, force_jupyter=False, legacy_windows=False)
    if console.measure(grid).maximum > WIDTH:
        widths = _wrapped_widths(list(zip(header, *rows, strict=True)), table.text_columns)
        for column, width in zip(grid.columns, widths, strict=True):
            column.max_width = width
    with console.capture() as captured:
        console.print(grid)
    return [line.rstrip() for line in captured.get().splitlines()]


def _wrapped_widths(columns: list[tuple[Text, ...]], text_columns: int) -> list[int]:
    """Wraps the titles of metrics, and gives text the room that is left. Rich alone would cut words and numbers."""
    metric_widths = [
        max(
            _longest_word([title, *cells]),
            min(title.cell_len, _NARROWEST_TITLE),
            *(min(cell.cell_len, _WIDEST_METRIC) for cell in cells),
        )
        for title, *cells in columns[text_columns:]
    ]
    room = WIDTH - sum(metric_widths) - _GAP * (len(columns) - 1)
    text_widths = [max(_longest_word(cells), room // text_columns, _NARROWEST_TEXT) for cells in columns[:text_columns]]
    return text_widths + metric_widths


def _longest_word(cells: Sequence[Text]) -> int:
    return max((cell_len(word) for cell in cells for word in cell.plain.split()), default=1)


def wrap(text: str, width: int) -> list[str]:
    """Wraps at spaces only, so that a path or a key can be copied."""
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
