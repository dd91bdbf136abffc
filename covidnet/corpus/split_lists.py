"""`data.split_lists`: a split that somebody has published, as lists of ids or files."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from covidnet.corpus.corpus import Corpus
from covidnet.corpus.fixed_split import leave_out_sideless, roles_of, set_fixed_split, side_in, side_of
from covidnet.corpus.headers import candidates
from covidnet.corpus.listed_samples import ListedRow, read_listed_samples
from covidnet.corpus.tables import tables_in
from covidnet.errors import CovidnetError, command, examples
from covidnet.notice import Notice
from covidnet.text import split_prefix

_EXPECTED = (
    "Expected a list for each side, named like train.txt and test.txt or given as test=FILE; or one list whose rows "
    "or paths say train, val or test."
)

_Sides = dict[str, str]
"""Each listed sample's side, which is empty if its row has another word."""


def apply_split_lists(corpus: Corpus, entries: Sequence[str]) -> None:
    """In place of the corpus's own split. With no list for training, a fold takes all that its other lists lack."""
    places = [split_prefix(entry) for entry in entries]
    source, folds = f"the lists in {examples(path.name for _, path in places)}", []
    for name, sides in _by_fold(corpus, places).items():
        if "train" not in sides.values():
            sides = dict.fromkeys(corpus.samples, "train") | sides
        if not roles_of(sides.values()):
            raise CovidnetError(f"data.split_lists: {source} name no samples to score. {_EXPECTED}")
        set_fixed_split(corpus, list(sides), list(sides.values()), source)
        folds.append(replace(corpus.given_folds[0], name=name))
    corpus.given_folds, corpus.has_fixed_split = folds, len(folds) == 1
    corpus.on_both_sides, corpus.test_subsets = "parted", []
    leave_out_sideless(corpus)


def _by_fold(corpus: Corpus, places: Sequence[tuple[str, Path]]) -> dict[str, _Sides]:
    """The numbers in the lists' names are folds, if each has a side to score. So train1 and train2 are one side."""
    listed = [own for side, place in places for path in _lists_at(place) for own in _read(corpus, path, side, place)]
    names = {fold for fold, *_ in listed}
    are_folds = names == {fold for fold, side, *_ in listed if side not in ("", "train")}
    folds: dict[str, _Sides] = defaultdict(dict)
    for fold, side, row in listed:
        for id in row.samples:
            if (earlier := folds[fold * are_folds].setdefault(id, side)) != side:
                raise CovidnetError(f"{row.place}: '{id}' is listed under both {earlier or 'no side'} and {side}.")
    return dict(sorted(folds.items(), key=lambda pair: pair[0].zfill(9))) or {"": {}}


def _lists_at(place: Path) -> list[Path]:
    if not place.exists():
        raise CovidnetError(f"data.split_lists: {place} does not exist.")
    folders = [place, *sorted(own for own in place.iterdir() if own.is_dir())] if place.is_dir() else []
    return [path for folder in folders for path in tables_in(folder) if side_in(path.stem)] if folders else [place]


def _read(corpus: Corpus, path: Path, given: str, place: Path) -> Iterator[tuple[str, str, ListedRow]]:
    """Each row with its fold and its side. `given` is the side that the user has named, if any."""
    if given and not side_in(given):
        raise CovidnetError(f"data.split_lists: '{given}' is no side of a split. Give {command(f'test={path}')}, say.")
    header, rows = read_listed_samples(corpus, path)
    numbers = "-".join(re.findall(r"\d+", path.relative_to(place.parent).with_suffix("").as_posix()))
    of_sides = next((column for row in rows for column, cell in enumerate(row.cells) if side_of(cell)), None)
    of_sides = None if given else of_sides
    of_folds = next(map(header.index, candidates(header, "fold")), None)
    of_folds = None if of_folds == of_sides else of_folds
    if others := {row.cells[of_sides] for row in rows if of_sides is not None and not side_of(row.cells[of_sides])}:
        corpus.notices.append(
            Notice("remark", f"The rows of {path.name} that say {examples(sorted(map(repr, others)))} are on no side.")
        )
    for row in rows:
        signs = [given, path.stem, *filter(side_of, reversed(row.folders)), "test" * (of_folds is not None)]
        side = next(filter(None, map(side_in, signs)), None)
        if of_sides is not None:
            side = side_of(row.cells[of_sides]) or ""
        if side is None:
            raise CovidnetError(f"{row.place}: nothing says on which side '{row.samples[0]}' is. {_EXPECTED}")
        yield numbers if of_folds is None else row.cells[of_folds], side, row
