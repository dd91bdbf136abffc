"""`data.split_lists`: a split that somebody has published, as lists of ids or files."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from covidnet.corpus.corpus import Corpus
from covidnet.corpus.fixed_split import (
    find_side,
    leave_out_samples_on_no_side,
    parse_side,
    roles_of_sides,
    set_fixed_split,
)
from covidnet.corpus.headers import candidates
from covidnet.corpus.listed_samples import ListedRow, read_listed_samples
from covidnet.corpus.tables import tables_in
from covidnet.errors import CovidnetError, command, examples
from covidnet.text import split_prefix

_EXPECTED = (
    "Expected a list for each side, named like train.txt and test.txt or given as test=FILE; or one list whose rows "
    "or paths say train, val or test."
)

_Sides = dict[str, str]
"""Maps each listed sample to its side, which is empty if its row has another word."""


def apply_split_lists(corpus: Corpus, entries: Sequence[str]) -> None:
    """Replaces the corpus's split with that of the lists.

    If a fold has no list for training, it trains on all that its other lists lack.
    """
    sides_and_paths = [split_prefix(entry) for entry in entries]
    source = f"the lists in {examples(path.name for _, path in sides_and_paths)}"
    folds = []
    for name, sides in _by_fold(corpus, sides_and_paths).items():
        if "train" not in sides.values():
            sides = dict.fromkeys(corpus.samples, "train") | sides
        if not roles_of_sides(sides.values()):
            raise CovidnetError(f"data.split_lists: {source} name no samples to score. {_EXPECTED}")
        set_fixed_split(corpus, list(sides), list(sides.values()), source)
        folds.append(replace(corpus.given_folds[0], name=name))
    corpus.given_folds = folds
    corpus.has_fixed_split = len(folds) == 1
    corpus.on_both_sides = "parted"
    corpus.test_subsets = []
    leave_out_samples_on_no_side(corpus)


def _by_fold(corpus: Corpus, sides_and_paths: Sequence[tuple[str, Path]]) -> dict[str, _Sides]:
    """Groups the listed samples by fold.

    The numbers in the lists' names are folds only if each has a side to score. So train1 and train2 are one side.
    """
    listed: list[tuple[str, str, ListedRow]] = []
    for side, given_path in sides_and_paths:
        for path in _lists_at(given_path):
            listed += _read(corpus, path, side, given_path)
    names = {fold for fold, *_ in listed}
    are_folds = names == {fold for fold, side, *_ in listed if side not in ("", "train")}
    folds: dict[str, _Sides] = defaultdict(dict)
    for fold, side, row in listed:
        for id in row.samples:
            earlier = folds[fold if are_folds else ""].setdefault(id, side)
            if earlier != side:
                raise CovidnetError(f"{row.location}: '{id}' is listed under both {earlier or 'no side'} and {side}.")
    return dict(sorted(folds.items(), key=lambda pair: pair[0].zfill(9))) or {"": {}}


def _lists_at(path: Path) -> list[Path]:
    if not path.exists():
        raise CovidnetError(f"data.split_lists: {path} does not exist.")
    if not path.is_dir():
        return [path]
    folders = [path, *sorted(filter(Path.is_dir, path.iterdir()))]
    return [table for folder in folders for table in tables_in(folder) if find_side(table.stem)]


def _read(corpus: Corpus, path: Path, given_side: str, given_path: Path) -> Iterator[tuple[str, str, ListedRow]]:
    """Yields each row with its fold and its side. `given_side` is the side that the user has named, if any."""
    if given_side and not find_side(given_side):
        raise CovidnetError(
            f"data.split_lists: expected train, val or test before the '=', as in {command(f'test={path}')}, "
            f"found '{given_side}'."
        )
    header, rows = read_listed_samples(corpus, path)
    numbers = "-".join(re.findall(r"\d+", path.relative_to(given_path.parent).with_suffix("").as_posix()))
    side_column = None
    if not given_side:
        side_column = next((column for row in rows for column, cell in enumerate(row.cells) if parse_side(cell)), None)
    fold_column = next(map(header.index, candidates(header, "fold")), None)
    if fold_column == side_column:
        fold_column = None
    if others := {
        row.cells[side_column] for row in rows if side_column is not None and not parse_side(row.cells[side_column])
    }:
        corpus.add_notice(
            "remark", f"The rows of {path.name} that say {examples(sorted(map(repr, others)))} are on no side."
        )
    for row in rows:
        signs = [given_side, path.stem, *filter(parse_side, reversed(row.folders))]
        if fold_column is not None:  # a row's fold is the one in which it is scored
            signs.append("test")
        side = next(filter(None, map(find_side, signs)), None)
        if side_column is not None:
            side = parse_side(row.cells[side_column]) or ""
        if side is None:
            raise CovidnetError(f"{row.location}: nothing says on which side '{row.samples[0]}' is. {_EXPECTED}")
        yield numbers if fold_column is None else row.cells[fold_column], side, row
