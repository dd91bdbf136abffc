"""The folds or the fixed split that a table gives."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus, GivenFold
from covidnet.corpus.fixed_split import roles_of, set_fixed_split, side_in, side_of
from covidnet.corpus.headers import all_candidates, candidates, named
from covidnet.corpus.tables import Table, tables_in
from covidnet.errors import CovidnetError, examples
from covidnet.notice import Notice
from covidnet.text import parse_number, simplify

_MOST_SIDES = 12


def set_folds(corpus: Corpus, table: Table, rows: Sequence[int], config: DataConfig) -> None:
    """`rows` has the row of each of the corpus's recordings."""
    ids = [recording.sample for recording in corpus.recordings]
    split, fold = _split_column(table, config), table.find("fold")
    names = [table.rows[row][split] for row in rows] if split else []
    if corpus.labelling and split:  # a challenge's blind test rows are no side
        labels = [table.rows[row][corpus.labelling.column] for row in rows]
        labelled = {name for name, label in zip(names, labels, strict=True) if label not in ("", "?")}
        names = [name if name in labelled else "" for name in names]
    # Beside folds, a column of only train and val describes one of them.
    has_test = bool({"eval", "test"} & set(map(side_in, set(names))))
    if split and (fold in (None, split) or "split" in table.named or has_test):
        set_fixed_split(corpus, ids, names, f"the column '{split}'")
        corpus.columns_used |= {"split": split} if corpus.has_fixed_split else {}
        if fold and fold != split:
            corpus.notices.append(
                Notice(
                    "remark",
                    f"The split in '{split}' is used, and not the folds in '{fold}'. For those, give "
                    "data.columns.split=none, and keep the test rows out with data.filter.",
                )
            )
    elif cells := table.filled("fold"):
        corpus.given_folds = _given_folds(table, cells, ids, rows)
        corpus.split_source, corpus.columns_used["fold"] = f"the column '{fold}'", str(fold)
    elif "split" not in table.named:
        folders = {parent: _side_folder(parent, corpus.root) for parent in {r.path.parent for r in corpus.recordings}}
        if all(folders.values()):
            set_fixed_split(corpus, ids, [folders[r.path.parent] for r in corpus.recordings], "the audio's folders")
        is_chosen = config.protocol != "auto" or config.split_column or config.filter or side_in(table.path.stem)
        if not corpus.has_fixed_split and not is_chosen and (sign := _sign_of_a_split(table, folders.values())):
            corpus.notices.append(
                Notice(
                    "unused split",
                    f"There may be a split in {sign}. It is not used, so its test rows would be trained on. To use it, "
                    "give the manifest a column 'split' of train, val and test; or say data.columns.split=none.",
                )
            )
    if not corpus.given_folds and config.protocol == "auto" and not config.split_column:
        corpus.notices += [Notice("remark", text) for text in _about_one_side(table, config, split, set(names) - {""})]


def _about_one_side(table: Table, config: DataConfig, split: str | None, labelled: set[str]) -> Iterator[str]:
    """`labelled` has the sides with labels under `split`."""
    unfiltered = [name for name in table.columns if not named(list(config.filter), name)]
    for column in [split] if split else all_candidates(unfiltered, "split") * ("split" not in table.named):
        values = labelled if split else _few_values(table, column)
        if sides := sorted(filter(side_in, values)):
            yield (
                f"Under '{column}', labelled rows are on one side only ({examples(sides)}). That is no split, so "
                "covidnet makes its own folds. For a fixed split, add the rows of val or test; or say "
                "data.columns.split=none."
            )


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
    columns = [name for name in table.columns if not named(list(config.filter), name)]
    for column in [*all_candidates(columns, "split"), *candidates(columns, "fold")]:
        if roles_of(_few_values(table, column)):
            return column
    for column in columns:  # under any other header, the values must leave no doubt
        sides = set(map(side_of, _few_values(table, column)))
        if "train" in sides and None not in sides and len(sides) > 1:
            return column
    return None


def _sign_of_a_split(table: Table, folders: Collection[str]) -> str | None:
    for column in table.columns:
        values = _few_values(table, column)
        is_named = candidates([column], "split") or re.fullmatch("(is|in)_?(test|train|val).*", simplify(column))
        if values and (is_named or roles_of(values)) and len({row[column] for row in table.rows}) > 1:
            return f"the column '{column}'"
    if roles_of(folders):
        return "the audio's folders"
    others = [path for path in tables_in(table.path.parent) if path != table.path and path.name not in table.joined]
    stems = roles_of(path.stem for path in others)
    return examples(path.name for path in others if path.stem in stems or "split" in path.stem.lower()) or None


def _few_values(table: Table, column: str) -> set[str]:
    """None, if there are too many for a split."""
    values = {row[column] for row in table.rows} - {""}
    return values if len(values) <= _MOST_SIDES else set()


def _side_folder(folder: Path, root: Path) -> str:
    parts = folder.relative_to(root).parts if folder.is_relative_to(root) else ()
    return next(filter(side_of, parts), "") or next(filter(side_in, parts[:1]), "")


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
