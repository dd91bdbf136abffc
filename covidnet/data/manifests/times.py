"""Rows that name a stretch of their file: by a start and an end, or by a start and a duration."""

import math
import re

from covidnet.audio.stretches import Stretch, TimeUnit
from covidnet.config import DataConfig
from covidnet.data.headers import candidates
from covidnet.data.tables import Table
from covidnet.errors import CovidnetError
from covidnet.text import parse_number, simplify

_LEAST_TIME_STAMP = 1e9  # seconds since 1970 say when a file was recorded, and not where in it to listen


def time_columns(table: Table) -> dict[str, str]:
    """`start`, with `end` or `duration`; or nothing, where the table names no stretches."""
    is_asked = any(table.named.get(role) not in (None, "none") for role in ("start", "end", "duration"))
    start = table.find("start")
    if not start and not is_asked:
        return {}
    role = "duration" if "duration" in table.named and "end" not in table.named else "end"
    other = table.find(role)
    if not other and start and simplify(start).startswith("onset"):  # beside an onset, the offset is the end
        other = next(iter(candidates([name for name in table.columns if name != start], "start")), None)
    if not other:
        role, other = "duration", table.find("duration")
    if is_asked and not (start and other):
        raise CovidnetError("data.columns: a stretch needs `start`, and `end` or `duration`. Name the missing one.")
    if not start or not other:
        return {}
    starts = [_parse(row[start]) for row in table.rows if row[start]]
    if not is_asked and sum(own < _LEAST_TIME_STAMP for own in starts) <= len(starts) / 2:  # dates, or words
        return {}
    return {"start": start, role: other}


def read_stretches(table: Table, columns: dict[str, str], config: DataConfig) -> list[Stretch | None]:
    """For each row. One with neither time is its whole file."""
    stretches: list[Stretch | None] = []
    unit = _unit_of(columns.get("start", "")) if config.time_unit == "auto" else config.time_unit
    for index, row in enumerate(table.rows):
        cells = [row[name] for name in columns.values()]
        if not any(cells):
            stretches.append(None)
            continue
        start = _parse(cells[0] or "0")
        end = _parse(cells[1]) + start * ("duration" in columns) if cells[1] else None
        if not 0 <= start < (math.inf if end is None else end):
            found = " and ".join(f"{name} '{row[name]}'" for name in columns.values())
            raise CovidnetError(
                f"{table.place(index)}: {found} are not a stretch of time. Mend them, or give data.columns.start=none "
                "to use whole files."
            )
        stretches.append(Stretch(start, end, unit))
    return stretches


def _unit_of(column: str) -> TimeUnit:
    name = simplify(column)
    return "milliseconds" if name.endswith("ms") else "samples" if "sample" in name else "seconds"


def _parse(cell: str) -> float:
    """A number, or minutes and seconds as in 1:02.5."""
    if not re.fullmatch(r"(\d+:){1,2}[\d.,]+", cell):
        return parse_number(cell)
    return sum(parse_number(part) * 60**place for place, part in enumerate(reversed(cell.split(":"))))
