"""Tables that are joined on a key."""

import contextlib
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.headers import candidates, named
from covidnet.corpus.tables import Table, read_table, tables_in
from covidnet.errors import CovidnetError, command, examples
from covidnet.text import WESTERN

Key = tuple[str, str]
"""A column of the table, and the one of the other table that it matches."""

_WHOLE_NUMBER = re.compile(r"(-?\d+)(?:\.0+|,00?)")


def with_joined(table: Table, config: DataConfig) -> Table:
    """Joins `data.join`; or, to a table with no label, the tables beside it, if one of them has the label."""
    if config.join:
        others = [read_table(table.path.parent / Path(name).expanduser(), []) for name in config.join]
    elif candidates(table.columns, config.label or "label"):
        return table
    else:
        others = [own for own in tables_beside(table.path.parent, [table.path]) if _keys(table, own, config.join_on)]
        if not any(candidates(other.columns, config.label or "label") for other in others):
            return table
    for other in others:
        join(table, other, _only_key(table, other, config.join_on))
    return table


def join(table: Table, other: Table, key: Key) -> None:
    """Adds the columns of `other`, which has one row for each key. A row without a partner gets empty cells."""
    ours, theirs = key
    other.named = {"key": theirs}
    other.unique("key")
    targets = {name: next(iter(named(table.columns, name)), name) for name in other.columns if name != theirs}
    for index, (row, place) in enumerate(zip(table.rows, _partners(table, other, key), strict=True)):
        partner = {} if place is None else other.rows[place]
        for name, target in targets.items():
            value = partner.get(name, "")
            if place is not None and value and row.get(target) and _plain(row[target]) != _plain(value):
                raise CovidnetError(
                    f"{table.place(index)} has '{row[target]}' under '{target}', and "
                    f"{other.place(place)} has '{value}'. Correct one, or rename the column."
                )
            row[target] = row.get(target) or value
    table.columns += [target for target in targets.values() if target not in table.columns]
    table.joined[other.path.name] = ours


def tables_beside(folder: Path, known: Collection[Path]) -> Iterator[Table]:
    """The folder's other tables, less score files."""
    for path in (own for own in tables_in(folder) if own not in known):
        with contextlib.suppress(CovidnetError):  # a text file need not be a table
            other = read_table(path, [], code_page=WESTERN)
            if not candidates(other.columns, "score"):
                yield other


def _only_key(table: Table, other: Table, join_on: str | None) -> Key:
    keys = _keys(table, other, join_on)
    if not keys:
        raise CovidnetError(
            f"data.join: no column of {other.path.name} ({examples(other.columns, 8)}) both tells its rows apart and "
            f"matches one of {table.path.name} ({examples(table.columns, 8)}), letter for letter. Name the column "
            "with data.join_on, as OURS:THEIRS if its names differ."
        )
    if any(_partners(table, other, key) != _partners(table, other, keys[0]) for key in keys[1:]):
        choices = " or ".join(command(f"data.join_on={ours}:{theirs}") for ours, theirs in keys)
        raise CovidnetError(f"{table.path} and {other.path.name} can be joined in several ways. Give {choices}.")
    return keys[0]


def _keys(table: Table, other: Table, join_on: str | None) -> list[Key]:
    """Unless it is named, a key has one row for each value in `other`, and matches most rows of `table`."""
    if join_on:
        ours, _, theirs = join_on.partition(":")
        return list(itertools.product(named(table.columns, ours), named(other.columns, theirs or ours)))
    pairs = [(ours, theirs) for ours in table.columns for theirs in named(other.columns, ours)]
    # In a table of people, `id` is the person.
    their_people = candidates(other.columns, "subject") or candidates(other.columns, "id")
    pairs += itertools.product(candidates(table.columns, "subject"), their_people)
    keys = []
    for ours, theirs in dict.fromkeys(pairs):
        if len({row[theirs] for row in other.rows}) == len(other.rows) and (
            2 * _partners(table, other, (ours, theirs)).count(None) <= len(table.rows)
        ):
            keys.append((ours, theirs))
    return keys


def _partners(table: Table, other: Table, key: Key) -> list[int | None]:
    """For each row, the one of `other` that has its key."""
    ours, theirs = key
    places = {row[theirs]: index for index, row in enumerate(other.rows)}
    plain = {_plain(value): index for value, index in places.items()}
    return [places.get(row[ours], plain.get(_plain(row[ours]))) for row in table.rows]


def _plain(cell: str) -> str:
    """pandas writes 1 as 1.0 in a column with a blank. Ids are otherwise text, so 007 is not 7."""
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(cell)) else cell
