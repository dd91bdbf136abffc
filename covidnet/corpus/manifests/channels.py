"""Rows that name one channel of their file. A column called `channel` may as well say how people were recruited."""

import re
from collections.abc import Sequence
from pathlib import Path

from covidnet.audio.channels import on_channel
from covidnet.audio.decode import channel_count
from covidnet.audio.stretches import Stretch
from covidnet.corpus.headers import candidates, named
from covidnet.corpus.manifests.sounds import Sound
from covidnet.corpus.tables import Table
from covidnet.errors import CovidnetError, command, examples
from covidnet.text import is_missing, parse_number, simplify

_BY_NAME = {"left": 1, "l": 1, "a": 1, "right": 2, "r": 2, "b": 2, "both": 0, "stereo": 0, "mono": 0, "mix": 0}
_PREFIX = re.compile(r"^ch(an|annel)?[ _]?", re.IGNORECASE)
_FILES_LOOKED_AT = 200


def with_channels(
    table: Table, sounds: Sequence[Sound], paths: list[Path], stretches: list[Stretch | None]
) -> tuple[list[Stretch | None], str | None, list[str]]:
    """Gives each sound's stretch with its channel, the channel column if it is used, and notices."""
    is_asked = "channel" in table.named
    column = table.find("channel") if is_asked else next(iter(candidates(table.columns, "channel")), None)
    if not column:
        return stretches, None, []
    cells = [table.rows[sound.row][column] for sound in sounds]
    values = {cell: simplify(cell) for cell in dict.fromkeys(cells) if not is_missing(cell)}
    parsed = {cell: parse_number(_PREFIX.sub("", cell)) for cell in values}
    numbers = {cell: int(number) for cell, number in parsed.items() if number >= 0 and number.is_integer()}
    first_number = 0 if 0 in numbers.values() else 1
    by_cell = {cell: number + 1 - first_number for cell, number in numbers.items()}
    by_cell |= {cell: _BY_NAME[value] for cell, value in values.items() if value in _BY_NAME}
    channels = [by_cell.get(cell, 0) for cell in cells]
    listed = {(path, values[cell]) for path, cell in zip(paths, cells, strict=True) if cell in values}
    varies_in_a_file = len(listed) > len({path for path, _ in listed})

    def unused(doubt: str) -> tuple[list[Stretch | None], None, list[str]]:
        problem = f"'{column}' {doubt}. If it names a channel of the file, write it as left and right, or count from 0"
        if is_asked:
            raise CovidnetError(f"{table.path}: {problem}. Otherwise give data.columns.channel=none.")
        table.ask("remark", f"{problem}. To mix each file's channels, give data.columns.channel=none.")
        return stretches, None, []

    if unknown := [cell for cell in values if cell not in by_cell]:
        is_doubtful = is_asked or varies_in_a_file or (by_cell and max(_channel_counts(paths).values()) > 1)
        return unused(f"holds {examples(map(repr, unknown))}") if is_doubtful else (stretches, None, [])
    if not varies_in_a_file:
        counts = _channel_counts(paths)
        if not any(channels) or (not is_asked and max(counts.values()) <= 1):
            return stretches, None, []
        known = [(channel, count) for path, channel in zip(paths, channels, strict=True) if (count := counts.get(path))]
        is_ravens = named(table.columns, "Begin Time (s)")  # which counts from 1
        if set(numbers.values()) == {1} and max(counts.values()) > 1 and not is_ravens:
            return unused("holds only 1, which may be the first channel or the second")
        if (
            not is_asked
            and not is_ravens
            and numbers
            and first_number
            and all(channel == count for channel, count in known)
        ):
            key = command(f"data.columns.channel={column}")
            table.ask(
                "remark",
                f"Is '{column}' the channel to use, counted from 1, or the number of channels? For the first, give "
                f"{key}; for the second, data.columns.channel=none.",
            )
            return stretches, None, []
        if not is_asked and 2 * sum(channel > count for channel, count in known) >= len(known):
            return unused("names channels that the files do not have")
    if not any(channels):
        return stretches, None, []
    counted = f", counted from {first_number}" if numbers else ""
    notice = (
        f"Only the channel that '{column}' gives is used of each file{counted}. "
        "To mix the channels, give data.columns.channel=none."
    )
    return list(map(on_channel, stretches, channels)), column, [notice]


def _channel_counts(paths: list[Path]) -> dict[Path, int]:
    """Counts the channels of some files from all over the table."""
    files = list(dict.fromkeys(paths))
    return {path: channel_count(path) for path in files[:: 1 + len(files) // _FILES_LOOKED_AT]}
