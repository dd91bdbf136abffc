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


def time_columns(table: Table, files_are_repeated: bool) -> dict[str, str]:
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
    # With a row for each file, these are more likely the time of day, or the days of an illness.
    is_doubtful = any(row[start].count(":") == 2 for row in table.rows) or (simplify(start), role) == (
        "onset",
        "duration",
    )
    return {} if is_doubtful and not is_asked and not files_are_repeated else {"start": start, role: other}


def read_stretches(table: Table, columns: dict[str, str], config: DataConfig) -> list[Stretch | None]:
    """For each row. One with neither time is its whole file."""
    stretches: list[Stretch | None] = []
    unit = _guess_unit(table, columns) if config.time_unit == "auto" else config.time_unit
    # As with start_s beside duration_ms.
    units = [_unit_of(name) for name in columns.values()] if config.time_unit == "auto" else []
    scale = 1e-3 if units == ["seconds", "milliseconds"] else 1
    for index, row in enumerate(table.rows):
        cells = [row[name] for name in columns.values()]
        if not any(cells):
            stretches.append(None)
            continue
        start = _parse(cells[0] or "0")
        end = scale * _parse(cells[1]) + start * ("duration" in columns) if cells[1] else None
        if not 0 <= start < (math.inf if end is None else end):
            found = " and ".join(f"{name} '{row[name]}'" for name in columns.values())
            raise CovidnetError(
                f"{table.place(index)}: {found} are not a stretch of time. Correct them, or give "
                "data.columns.start=none to use whole files."
            )
        stretches.append(Stretch(start, end, unit))
    return stretches


def _guess_unit(table: Table, columns: dict[str, str]) -> TimeUnit:
    """SpeechBrain's tables give start and stop in samples, beside a duration in seconds."""
    durations = [name for name in candidates(table.columns, "duration") if _unit_of(name) == "seconds"]
    if "end" in columns and durations:
        start, end, duration = (_parse(table.rows[0][name]) for name in (*columns.values(), durations[0]))
        if end - start >= 3000 * duration > 0:
            return "samples"
    return _unit_of(columns.get("start", ""))


def _unit_of(column: str) -> TimeUnit:
    name = simplify(column).rstrip(")]")
    return "milliseconds" if name.endswith("ms") else "samples" if "sample" in name else "seconds"


def _parse(cell: str) -> float:
    """A number, or minutes and seconds as in 1:02.5."""
    if not re.fullmatch(r"(\d+:){1,2}[\d.,]+", cell):
        return parse_number(cell)
    return sum(parse_number(part) * 60**place for place, part in enumerate(reversed(cell.split(":"))))
