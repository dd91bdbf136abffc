"""Joins other tables to a manifest on a key."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.headers import candidates, named
from covidnet.corpus.label_column import choose_label_column
from covidnet.corpus.several_labels import as_one_cell, find_label_columns, label_columns
from covidnet.corpus.tables import Table, read_table, tables_in
from covidnet.errors import CovidnetError, command, examples

Key = tuple[str, str]
"""A key is a column of the table, and the column of the other table that it matches."""

_WHOLE_NUMBER = re.compile(r"(-?\d+)(?:\.0+|,00?)")


def with_joined(table: Table, config: DataConfig) -> Table:
    """Joins `data.join`, or the tables beside it if one of them has the label, and chooses the label's column."""
    if columns := label_columns(config):
        return _with_labels_in_one_column(with_joined(table, config.model_copy(update={"label": columns[0]})), config)
    if config.join:
        others = [read_table(table.path.parent / Path(name).expanduser(), []) for name in config.join]
    elif named(table.columns, config.label or "label"):
        others = []
    else:
        beside = tables_beside(path for path in tables_in(table.path.parent) if path != table.path)
        others = [other for other in beside if _keys(table, other, config.join_on)]
    label = config.label or choose_label_column(table, others, config)
    has_label = [bool(label and named(part.columns, label)) for part in (table, *others)]
    is_needed = any(has_label) and not has_label[0]
    for other in others if config.join or is_needed else ():
        join(table, other, _only_key(table, other, config.join_on))
    if label and not config.label:
        table.named = {**table.named, "label": label}
    return table


def _with_labels_in_one_column(table: Table, config: DataConfig) -> Table:
    """Adds a column under the whole text of `data.label`, so that rows which differ in any label are told apart."""
    name = str(config.label)
    if name not in table.columns and all(named(table.columns, column) for column in label_columns(config)):
        columns = find_label_columns(table.columns, config)
        for index, row in enumerate(table.rows):
            row[name] = as_one_cell(row, columns, config, table.place(index))
        table.columns.append(name)
    return table


def join(table: Table, other: Table, key: Key) -> None:
    """Adds the columns of `other`, which has one row for each key. A row without a partner gets empty cells."""
    column, other_column = key
    other.named = {"key": other_column}
    other.unique("key")
    targets = {name: next(iter(named(table.columns, name)), name) for name in other.columns if name != other_column}
    for index, (row, partner_index) in enumerate(zip(table.rows, _partners(table, other, key), strict=True)):
        partner = {} if partner_index is None else other.rows[partner_index]
        for name, target in targets.items():
            value = partner.get(name, "")
            if (
                partner_index is not None
                and value
                and row.get(target)
                and without_decimal_zero(row[target]) != without_decimal_zero(value)
            ):
                raise CovidnetError(
                    f"{table.place(index)} has '{row[target]}' under '{target}', and "
                    f"{other.place(partner_index)} has '{value}'. Correct one, or rename the column."
                )
            row[target] = row.get(target) or value
    table.columns += [target for target in targets.values() if target not in table.columns]
    table.joined[other.path.name] = column


def tables_beside(paths: Iterable[Path]) -> Iterator[Table]:
    """Yields those of the files that are tables, but not score files, or what `inspect` has written."""
    for path in paths:
        with contextlib.suppress(CovidnetError):  # a text file need not be a table
            table = read_table(path, [])
            is_written = table.columns[:5] == ["path", "id", "subject", "modality", "label"]
            if not is_written and not candidates(table.columns, "score"):
                yield table


def _only_key(table: Table, other: Table, join_on: str | None) -> Key:
    keys = _keys(table, other, join_on)
    if not keys:
        raise CovidnetError(
            f"data.join: no column of {other.path.name} ({examples(other.columns, 8)}) both tells its rows apart and "
            f"matches one of {table.path.name} ({examples(table.columns, 8)}), letter for letter. Name the column "
            "with data.join_on, as OURS:THEIRS if its names differ."
        )
    if any(_partners(table, other, key) != _partners(table, other, keys[0]) for key in keys[1:]):
        choices = " or ".join(command(f"data.join_on={column}:{other_column}") for column, other_column in keys)
        raise CovidnetError(f"{table.path} and {other.path.name} can be joined in several ways. Give {choices}.")
    return keys[0]


def _keys(table: Table, other: Table, join_on: str | None) -> list[Key]:
    """Lists the possible keys.

    Unless `join_on` names it, a key has one row for each value in `other`, and matches most rows of `table`.
    """
    if join_on:
        column, _, other_column = join_on.partition(":")
        return list(itertools.product(named(table.columns, column), named(other.columns, other_column or column)))
    pairs = [(column, other_column) for column in table.columns for other_column in named(other.columns, column)]
    # In a table of people, `id` is the person.
    other_people = candidates(other.columns, "subject") or candidates(other.columns, "id")
    pairs += itertools.product(candidates(table.columns, "subject"), other_people)
    keys = []
    for column, other_column in dict.fromkeys(pairs):
        is_unique = len({row[other_column] for row in other.rows}) == len(other.rows)
        if is_unique and _partners(table, other, (column, other_column)).count(None) <= len(table.rows) / 2:
            keys.append((column, other_column))
    return keys


def _partners(table: Table, other: Table, key: Key) -> list[int | None]:
    """Gives for each row the index of the row in `other` that has its key."""
    column, other_column = key
    index_of = {row[other_column]: index for index, row in enumerate(other.rows)}
    index_of_plain = {without_decimal_zero(value): index for value, index in index_of.items()}
    return [index_of.get(row[column], index_of_plain.get(without_decimal_zero(row[column]))) for row in table.rows]


def without_decimal_zero(cell: str) -> str:
    """Takes off the `.0` that pandas adds in a column with a blank. Ids are otherwise text, so 007 is not 7."""
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(cell)) else cell
