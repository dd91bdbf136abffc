"""Rows that name a stretch of their file: by a start and an end, or by a start and a duration."""

import math
import re
import unicodedata

from covidnet.audio.stretches import Stretch, TimeUnit
from covidnet.config import DataConfig
from covidnet.corpus.column_kinds import is_only_metadata
from covidnet.corpus.headers import candidates
from covidnet.corpus.tables import Table
from covidnet.errors import CovidnetError, command
from covidnet.text import is_missing, parse_number, simplify, words_of

_LEAST_TIME_STAMP = 1e9  # seconds since 1970 say when a file was recorded, and not where in it to listen
_OF_A_CALENDAR = {"date", "day", "days", "week", "weeks", "year", "age", "symptom", "symptoms"}
_ROUNDING_SECONDS = 0.02
_SECONDS_IN = {
    "d|days?": 86400,
    "h|hrs?|hours?": 3600,
    "m|mins?|minutes?": 60,
    "s|secs?|seconds?": 1,
    "ms|msecs?|milliseconds?": 1e-3,
    "[uµ\N{GREEK SMALL LETTER MU}]s|microseconds?": 1e-6,
    "ns|nanoseconds?": 1e-9,
}
_AMOUNT = re.compile(rf"(\d+(?:[.,]\d*)?|\.\d+) ?(?:{'|'.join(f'({unit})' for unit in _SECONDS_IN)})(?![a-z]),? ?")
_CLOCK = re.compile(r"(\d+:){1,2}[\d.,]+")
_TIME_OF_DAY = re.compile(r"\d\d:\d\d:\d\d")
_ISO_DURATION = re.compile(r"p(\d+d)?t(.+)")


def time_columns(table: Table, files_are_repeated: bool) -> dict[str, str]:
    """Finds the columns `start` and either `end` or `duration`. It is empty if the table names no stretches."""
    is_asked = any(table.named.get(role) not in (None, "none") for role in ("start", "end", "duration"))
    start = table.find("start")
    if not start and "start" not in table.named and not table.find("end"):
        start = table.find("start_in_file")
    if not start and not is_asked:
        _ask_about_other_times(table, files_are_repeated)
        return {}
    role = "duration" if "duration" in table.named and "end" not in table.named else "end"
    second_column = table.find(role)
    if not second_column and start and simplify(start).startswith("onset"):  # beside an onset, the offset is the end
        second_column = next(iter(candidates([name for name in table.columns if name != start], "start")), None)
    if not second_column:
        role = "duration"
        second_column = table.find("duration")
    if is_asked and not (start and second_column):
        raise CovidnetError("data.columns: a stretch needs `start`, and `end` or `duration`. Name the missing one.")
    if not start or not second_column:
        return {}
    starts = [parse_seconds(row[start]) for row in table.rows if not is_missing(row[start])]
    if not is_asked and sum(seconds < _LEAST_TIME_STAMP for seconds in starts) <= len(starts) / 2:  # dates, or words
        return {}
    columns = {"start": start, role: second_column}
    if is_asked or files_are_repeated:
        return columns
    # With a row for each file, the columns may as well hold the time of day, or the days of an illness.
    cells = [row[start] for row in table.rows if row[start]]
    is_late = [cell.count(":") != 1 and _seconds(cell) >= 3600 for cell in cells]
    if all(is_late):
        return {}
    headers = simplify(start), simplify(second_column)
    if any(is_late) or all(map(_TIME_OF_DAY.fullmatch, cells)) or (headers[0], role) == ("onset", "duration"):
        _ask(table, columns)
        return {}
    if headers == ("offset", "length"):
        _ask(table, columns)
    return columns


def _ask_about_other_times(table: Table, files_are_repeated: bool) -> None:
    """Asks about a start under an unusual header, if it has an end or if files have several rows."""

    def columns_like(words: set[str]) -> list[str]:
        return [
            name
            for name in table.columns
            if words & set(words_of(name))
            and not is_only_metadata(name)
            and not _OF_A_CALENDAR & set(words_of(name))
            and all(parse_seconds(row[name]) < _LEAST_TIME_STAMP for row in table.rows if not is_missing(row[name]))
        ]

    starts = columns_like({"start", "begin", "onset", "from"})
    ends = columns_like({"end", "stop", "offset", "to", "until"})
    if starts and "start" not in table.named and (ends or files_are_repeated):
        _ask(table, {"start": starts[0], "end": ends[0] if ends else "COLUMN"})


def _ask(table: Table, columns: dict[str, str]) -> None:
    keys = command(*(f"data.columns.{role}={name}" for role, name in columns.items()))
    table.ask(
        "remark",
        f"Does '{columns['start']}' say where in its file a recording starts? If so, give {keys}. "
        "To use whole files, give data.columns.start=none.",
    )


def read_stretches(table: Table, columns: dict[str, str], config: DataConfig) -> tuple[list[Stretch | None], list[str]]:
    """Gives each row's stretch, and notices. A row with neither time stands for its whole file."""
    unit = _guess_unit(table, columns) if config.time_unit == "auto" else config.time_unit
    # The two columns may differ in their unit, as start_s and duration_ms do. `scale` converts the second one.
    units = [_unit_of(name) for name in columns.values()] if config.time_unit == "auto" else []
    is_in_seconds = re.search(r"[_(\[](s|secs?|seconds)\W?$", simplify(next(reversed(columns.values()), "")))
    scale = 1.0
    if units == ["seconds", "milliseconds"]:
        scale = 1e-3
    elif units[:1] == ["milliseconds"] and is_in_seconds:
        scale = 1e3
    may_be_points = config.target == "events"
    stretches = [_stretch(table, index, columns, unit, scale, may_be_points) for index in range(len(table.rows))]
    return _within_their_files(table, columns, stretches) if columns else (stretches, [])


def _stretch(
    table: Table, index: int, columns: dict[str, str], unit: TimeUnit, scale: float, may_be_a_point: bool
) -> Stretch | None:
    cells = ["" if is_missing(cell := table.rows[index][name]) else cell for name in columns.values()]
    if not any(cells):
        return None
    cells[0] = table.rows[index][columns["start"]] or "0"  # a start that is not known is not the file's start
    start = parse_number(cells[0])
    end = scale * parse_number(cells[1])
    if any(math.isfinite(_seconds(cell)) for cell in cells):  # a cell's own unit goes before the header's
        factor = {"seconds": 1, "milliseconds": 1e-3, "samples": math.nan}[unit]
        start, end = (
            _seconds(cell) if math.isnan(number) else number and number * factor
            for cell, number in zip(cells, (start, end), strict=True)
        )
        unit = "seconds"
    if "duration" in columns:
        end += start
    if not 0 <= start < (end if cells[1] else math.inf) and not (may_be_a_point and 0 <= start == end):
        times = " and ".join(f"{name} '{table.rows[index][name]}'" for name in columns.values())
        raise CovidnetError(
            f"{table.place(index)}: {times} are not a stretch of time. Expected times within the file, such as 62.5, "
            "1:02.5 or 500 ms. Correct them, or give data.columns.start=none to use whole files."
        )
    return Stretch(start, end if cells[1] else None, unit)


def _within_their_files(
    table: Table, columns: dict[str, str], stretches: list[Stretch | None]
) -> tuple[list[Stretch | None], list[str]]:
    """Makes times count from the start of each file.

    Raven's times run on from file to file, and another column has the start within the file.
    """
    start = columns["start"]
    column = next(iter(candidates(table.columns, "start_in_file")), None)
    if not column or column == start:
        return stretches, []
    moved: list[Stretch | None] = []
    shifts: dict[str, float] = {}  # where each file starts
    fits = _unit_of(column) == _unit_of(start)
    for stretch, row, file in zip(stretches, table.rows, table.column("path"), strict=True):
        if stretch:
            offset = parse_seconds(row[column])
            shift = stretch.start - offset
            fits &= offset >= 0 and abs(shift - shifts.setdefault(file, shift)) <= _ROUNDING_SECONDS
            if abs(shift) > _ROUNDING_SECONDS:
                stretch = Stretch(offset, stretch.end and round(stretch.end - shift, 9), stretch.unit)
        moved.append(stretch)
    if not fits:
        return stretches, [
            f"'{column}' is not used, since it does not keep step with '{start}' within each file. If it says where to "
            "listen, remove the other times and give each row a duration."
        ]
    notice = f"'{start}' runs on from file to file, so each stretch starts where '{column}' says."
    return moved, [notice] if moved != stretches else []


def _guess_unit(table: Table, columns: dict[str, str]) -> TimeUnit:
    """Guesses the unit of the times. SpeechBrain's tables count them in samples, beside a duration in seconds."""
    durations = [name for name in candidates(table.columns, "duration") if _unit_of(name) == "seconds"]
    if "end" in columns and durations:
        start, end, duration = (parse_seconds(table.rows[0][name]) for name in (*columns.values(), durations[0]))
        if end - start >= 3000 * duration > 0:
            return "samples"
    return _unit_of(columns.get("start", ""))


def _unit_of(column: str) -> TimeUnit:
    name = simplify(unicodedata.normalize("NFKC", column)).rstrip(")]")
    if re.search(r"(?<!ss\.)(ms|msecs?|millis|milliseconds)$", name):  # ELAN's ss.msec are seconds
        return "milliseconds"
    return "samples" if "sample" in name else "seconds"


def parse_seconds(cell: str) -> float:
    """Parses a number of seconds, or a time that has its unit. Anything else is NaN."""
    return _seconds(cell) if math.isnan(number := parse_number(cell)) else number


def _seconds(cell: str) -> float:
    """Parses a time that has its unit: 1:02.5, 0 days 00:01:02.5, 1m 2.5s or PT1M2.5S. Anything else is NaN."""
    text = cell.lower()
    seconds = 0.0
    if iso := _ISO_DURATION.fullmatch(text):
        text = (iso[1] or "") + iso[2]
    while amount := _AMOUNT.match(text):
        unit = list(_SECONDS_IN.values())[(amount.lastindex or 0) - 2]
        seconds = round(seconds + parse_number(amount[1]) * unit, 9)
        text = text[amount.end() :]
    if _CLOCK.fullmatch(text):
        return seconds + sum(parse_number(part) * 60**power for power, part in enumerate(reversed(text.split(":"))))
    return math.nan if text or not cell else seconds
