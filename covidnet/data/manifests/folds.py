"""The folds or the fixed split that a table gives."""

import math
from collections.abc import Sequence
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.data.corpus import Corpus, GivenFold
from covidnet.data.fixed_split import roles_of, set_fixed_split, side_of
from covidnet.data.headers import candidates, named
from covidnet.data.tables import NO_COLUMN, Table
from covidnet.errors import CovidnetError, examples
from covidnet.text import parse_number


def set_folds(corpus: Corpus, table: Table, rows: Sequence[int], config: DataConfig) -> None:
    """`rows` has the row of each of the corpus's recordings."""
    ids = [recording.sample for recording in corpus.recordings]
    split, fold = _split_column(table, config), table.find("fold")
    names = [table.rows[row][split] for row in rows] if split else []
    # Beside folds, a column of only train and val describes one of them.
    if split and (not fold or fold == split or "split" in table.named or "test" in map(side_of, set(names))):
        set_fixed_split(corpus, ids, names, f"the column '{split}'")
        corpus.columns_used["split"] = split
        if fold and fold != split:
            corpus.notices.append(
                f"The split in '{split}' is used, and not the folds in '{fold}'. For those, give "
                "data.columns.split=none, and keep the test rows out with data.filter."
            )
    elif cells := table.filled("fold"):
        corpus.given_folds = _given_folds(table, cells, ids, rows)
        corpus.split_source, corpus.columns_used["fold"] = f"the column '{fold}'", str(fold)
    elif table.named.get("split") != NO_COLUMN and not candidates(table.columns, "split"):
        folders = {parent: _side_folder(parent, corpus.root) for parent in {r.path.parent for r in corpus.recordings}}
        if all(folders.values()):
            set_fixed_split(corpus, ids, [folders[r.path.parent] for r in corpus.recordings], "the audio's folders")


def _split_column(table: Table, config: DataConfig) -> str | None:
    if "split" in table.named:
        column = table.find("split")
        if column and not roles_of(values := table.column("split")):
            raise CovidnetError(
                f"data.columns.split: expected train, val and test under '{column}', or two of them, found "
                f"{examples(sorted(set(values)))}. For folds, use data.columns.fold or data.split_column."
            )
        return column
    # One that is filtered on has been put to another use.
    left = [name for name in table.columns if not named(list(config.filter), name)]
    for role in ("split", "split", "fold"):  # the second time, for its less usual names
        for column in candidates(left, role):
            if roles_of(row[column] for row in table.rows):
                return column
            left.remove(column)
    return None


def _side_folder(folder: Path, root: Path) -> str:
    parts = folder.relative_to(root).parts if folder.is_relative_to(root) else ()
    return next(filter(side_of, parts), "")


def _given_folds(table: Table, cells: list[str], ids: Sequence[str], rows: Sequence[int]) -> list[GivenFold]:
    numbers = [parse_number(cell) for cell in cells]
    texts = [index for index, number in enumerate(numbers) if math.isnan(number)]
    if 0 < len(texts) < len(cells):
        raise CovidnetError(f"{table.place(texts[0])}: expected a fold's number, found '{cells[texts[0]]}'.")
    keys: list = cells if texts else numbers
    pairs = [(id, keys[row]) for id, row in zip(ids, rows, strict=True)]
    if len(set(keys)) == 1:
        raise CovidnetError(f"{table.path}: every row is in fold {cells[0]}. Give two folds or more, or none.")
    return [
        GivenFold(
            cells[keys.index(key)],
            frozenset(id for id, own in pairs if own != key),
            frozenset(id for id, own in pairs if own == key),
        )
        for key in sorted(set(keys))
    ]
