"""Tables that are joined on a key."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.data.headers import candidates, named
from covidnet.data.tables import Table, read_table, tables_in
from covidnet.errors import CovidnetError, examples


def with_joined(table: Table, config: DataConfig) -> Table:
    """Joins `data.join`; or, to a table with no label, the tables beside it, if one of them has the label."""
    if config.join:
        others = [read_table(table.path.parent / Path(name).expanduser(), []) for name in config.join]
    elif candidates(table.columns, config.label or "label"):
        return table
    else:
        others = list(_neighbours(table, config.join_on))
        if not any(candidates(other.columns, config.label or "label") for other in others):
            return table
    for other in others:
        if not (key := _key(table, other, config.join_on)):
            raise CovidnetError(
                f"data.join: {other.path.name} ({examples(other.columns, 8)}) and {table.path.name} "
                f"({examples(table.columns, 8)}) share no column whose values tell the first one's rows apart and "
                "occur in the second. Give the key the same name in both, and name it with data.join_on."
            )
        join(table, other, key)
    return table


def join(table: Table, other: Table, key: str) -> None:
    """Adds the columns of `other`, which has one row for each key. A row without a partner gets empty cells."""
    (ours,), (theirs,) = named(table.columns, key), named(other.columns, key)
    other.named = {"key": theirs}
    places = {value: index for index, value in enumerate(other.unique("key"))}
    targets = {name: next(iter(named(table.columns, name)), name) for name in other.columns if name != theirs}
    for index, row in enumerate(table.rows):
        partner = other.rows[places[row[ours]]] if row[ours] in places else {}
        for name, target in targets.items():
            value = partner.get(name, "")
            if value and row.get(target, "") not in ("", value):
                raise CovidnetError(
                    f"{table.place(index)} has '{row[target]}' under '{target}', and "
                    f"{other.place(places[row[ours]])} has '{value}'. Mend one, or rename the column."
                )
            row[target] = row.get(target) or value
    table.columns += [target for target in targets.values() if target not in table.columns]
    table.joined.append(f"{other.path.name} on {ours}")


def _neighbours(table: Table, join_on: str | None) -> Iterator[Table]:
    for path in tables_in(table.path.parent):
        with contextlib.suppress(CovidnetError):  # a text file need not be a table
            other = read_table(path, [], code_page="utf-8")
            if path != table.path and not candidates(other.columns, "score") and _key(table, other, join_on):
                yield other


def _key(table: Table, other: Table, join_on: str | None) -> str | None:
    """Unless it is named, it must have one row for each value in `other`, and match most rows of `table`."""
    shared = {ours: theirs for ours in table.columns for theirs in named(other.columns, ours)}
    if join_on:
        return next(iter(named(list(shared), join_on)), None)
    for ours, theirs in shared.items():
        values = {row[theirs] for row in other.rows}
        if len(values) == len(other.rows) and 2 * sum(row[ours] in values for row in table.rows) >= len(table.rows):
            return ours
    return None
