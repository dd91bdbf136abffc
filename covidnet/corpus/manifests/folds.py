"""The folds or the fixed split that a table gives."""

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import is_a_run
from covidnet.corpus.column_kinds import is_only_metadata
from covidnet.corpus.corpus import Corpus, GivenFold
from covidnet.corpus.fixed_split import (
    find_side,
    is_split_open,
    may_be_a_flag,
    parse_side,
    roles_of_sides,
    set_fixed_split,
    side_in,
)
from covidnet.corpus.headers import all_candidates, candidates, named
from covidnet.corpus.tables import Table, tables_in
from covidnet.errors import CovidnetError, command, examples
from covidnet.notice import Notice
from covidnet.text import parse_number, simplify, words_of

ONLY_TRAINED_ON = -1
"""The fold of rows that are never scored, as in scikit-learn's `PredefinedSplit`."""

_MOST_SIDES = 12
_OF_A_SPLIT = {"split", "set", "dataset", "data", "part", "group", "use", "usage", "purpose", "role", "train", "test"}


def set_folds(corpus: Corpus, table: Table, rows: Sequence[int], config: DataConfig) -> None:
    """Sets the corpus's folds or fixed split from the table. `rows` has the row of each recording."""
    ids = [recording.sample for recording in corpus.recordings]
    split = _split_column(table, config)
    fold = table.find("fold")
    names = [side_in(split, table.rows[row][split]) for row in rows] if split else []
    # A challenge's blind test rows are no side.
    if corpus.labelling and split and corpus.labelling.column in table.columns:
        labels = [table.rows[row][corpus.labelling.column] for row in rows]
        labelled = {name for name, label in zip(names, labels, strict=True) if label not in ("", "?")}
        names = [name if name in labelled else "" for name in names]
    # Beside folds, a column of only train and val describes one of them.
    has_test = bool({"eval", "test"} & set(map(find_side, set(names))))
    if split and (fold in (None, split) or "split" in table.named or has_test):
        set_fixed_split(corpus, ids, names, f"the column '{split}'")
        if corpus.has_fixed_split:
            corpus.columns_used["split"] = split
        if fold and fold != split:
            corpus.add_notice(
                "remark",
                f"The split in '{split}' is used, and not the folds in '{fold}'. For those, give "
                "data.columns.split=none, and keep the test rows out with data.filter.",
            )
    elif cells := table.filled("fold"):
        corpus.given_folds = _given_folds(table, cells, ids, rows)
        corpus.has_fixed_split = len(corpus.given_folds) == 1
        corpus.split_source = f"the column '{fold}'"
        corpus.columns_used["fold"] = str(fold)
    elif "split" not in table.named:
        parents = [recording.path.parent for recording in corpus.recordings]
        folders = {parent: _side_folder(parent, corpus.root) for parent in set(parents)}
        if all(folders.values()):
            set_fixed_split(corpus, ids, [folders[parent] for parent in parents], "the audio's folders")
        if is_split_open(corpus, config) and not find_side(table.path.stem) and not is_a_run(corpus.root):
            _ask_about_a_split(corpus, table, config, folders.values())
    if not corpus.given_folds and config.protocol == "auto" and not config.split_column:
        corpus.notices += [Notice("remark", text) for text in _about_one_side(table, config, split, set(names) - {""})]


def _about_one_side(table: Table, config: DataConfig, split: str | None, labelled: set[str]) -> Iterator[str]:
    """Says why a column with labels on only one side is no split. `labelled` has the sides with labels in `split`."""
    if not split and "split" in table.named:
        return
    for column in [split] if split else all_candidates(_unfiltered_columns(table, config), "split"):
        values = labelled if split else _few_values(table, column)
        if sides := sorted(filter(find_side, values)):
            yield (
                f"Under '{column}', labelled rows are on one side only ({examples(sides)}). That is no split, so "
                "covidnet makes its own folds. For a fixed split, add the rows of val or test; or say "
                "data.columns.split=none."
            )


def _split_column(table: Table, config: DataConfig) -> str | None:
    if "split" in table.named:
        column = table.find("split")
        values = {side_in(column, cell) for cell in table.column("split")} if column else set()
        if column and not roles_of_sides(values):
            raise CovidnetError(
                f"data.columns.split: expected train, val and test under '{column}', or two of them, found "
                f"{examples(sorted(values))}. For folds, use data.columns.fold or data.split_column."
            )
        return column
    columns = _unfiltered_columns(table, config)
    for column in [*all_candidates(columns, "split"), *candidates(columns, "fold")]:
        if roles_of_sides(_few_values(table, column)):
            return column
    if sum(map(may_be_a_flag, columns)) > 1:  # one for each side, which is a question
        return None
    for column in columns:  # under any other header, the values must leave no doubt
        values = {side_in(column, cell) for cell in _few_values(table, column)}
        sides = set(map(parse_side, values))
        is_plain = "train" in map(simplify, values) or _OF_A_SPLIT & set(words_of(column))
        if is_plain and "train" in sides and None not in sides and len(sides) > 1:
            return column
    return None


def _unfiltered_columns(table: Table, config: DataConfig) -> list[str]:
    """Leaves out the columns that have been put to another use, such as those of `data.filter`."""
    return [name for name in table.columns if not named(list(config.filter), name) and not is_only_metadata(name)]


def _ask_about_a_split(corpus: Corpus, table: Table, config: DataConfig, folders: Collection[str]) -> None:
    """Asks if something may be a split, since its test rows would be trained on."""

    def ask(question: str) -> None:
        corpus.ask("unused split", f"{question} To train on all rows, give data.columns.split=none.")

    as_a_column = "give the manifest a column 'split' of train, val and test"
    for column in _unfiltered_columns(table, config):
        values = _few_values(table, column)
        if len({row[column] for row in table.rows}) < 2:
            continue
        if roles_of_sides(values) and {"test", "val"} & set(map(find_side, values)):
            key = command(f"data.columns.split={column}")
            return ask(f"Is '{column}' ({examples(sorted(values))}) the split? To use it, give {key}.")
        if values and (candidates([column], "split") or may_be_a_flag(column)):
            return ask(f"Is '{column}' ({examples(sorted(values))}) a split? To use it, {as_a_column}.")
    if roles_of_sides(folders):
        return ask(f"Are the audio's folders ({examples(sorted(set(folders) - {''}))}) a split? If so, {as_a_column}.")
    others = [path for path in tables_in(table.path.parent) if path != table.path and path.name not in table.joined]
    stems = roles_of_sides(path.stem for path in others)
    if lists := [path for path in others if path.stem in stems or "split" in path.stem.lower()]:
        key = command(f"data.split_lists={','.join(map(str, lists))}")
        return ask(f"Is there a split in {examples(path.name for path in lists)}? To use it, give {key}.")
    return None


def _few_values(table: Table, column: str) -> set[str]:
    """Gives a column's values, or an empty set if there are too many for a split."""
    values = {row[column] for row in table.rows} - {""}
    return values if len(values) <= _MOST_SIDES else set()


def _side_folder(folder: Path, root: Path) -> str:
    parts = folder.relative_to(root).parts if folder.is_relative_to(root) else ()
    return next(filter(parse_side, parts), "") or next(filter(find_side, parts[:1]), "")


def _given_folds(table: Table, cells: list[str], ids: Sequence[str], rows: Sequence[int]) -> list[GivenFold]:
    numbers = [parse_number(cell) for cell in cells]
    text_rows = [index for index, number in enumerate(numbers) if math.isnan(number)]
    if 0 < len(text_rows) < len(cells):
        raise CovidnetError(f"{table.place(text_rows[0])}: expected a fold's number, found '{cells[text_rows[0]]}'.")
    keys: list = cells if text_rows else numbers
    pairs = [(id, keys[row]) for id, row in zip(ids, rows, strict=True)]
    if len(set(keys)) == 1:
        raise CovidnetError(f"{table.path}: every row is in fold {cells[0]}. Give two folds or more, or none.")
    return [
        GivenFold(
            cells[keys.index(key)],
            frozenset(id for id, row_key in pairs if row_key != key),
            frozenset(id for id, row_key in pairs if row_key == key),
        )
        for key in sorted(set(keys) - {ONLY_TRAINED_ON})
    ]
