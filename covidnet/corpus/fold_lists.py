"""DiCOVA's fold lists: `train_<k>` and `val_<k>`, with an id on each line."""

import itertools
import re
from collections.abc import Container
from pathlib import Path

from covidnet.corpus.corpus import GivenFold
from covidnet.corpus.tables import Table, read_table, tables_in
from covidnet.errors import CovidnetError, examples

_NAME = r"(train|val)_(?:fold_)?(\d+)"


def read_fold_lists(folder: Path, known: Container[str] | None = None) -> list[GivenFold]:
    """Reads the folds in a folder. With `known`, each fold must have both lists, and every id must be known."""
    lists: dict[tuple[str, int], frozenset[str]] = {}
    for path in tables_in(folder, _NAME):
        side, number = re.findall(_NAME, path.stem.lower())[0]
        table = _read_list(path)
        ids = table.column("key")
        # With no header to go by, a title is recognised by its spaces.
        title_rows = len(list(itertools.takewhile(lambda id: " " in id and id not in (known or ()), ids[:-1])))
        if known is not None and (unknown_rows := [i for i in range(title_rows, len(ids)) if ids[i] not in known]):
            raise CovidnetError(
                f"{table.place(unknown_rows[0])}: {len(unknown_rows)} ids are not in the metadata "
                f"({examples(ids[i] for i in unknown_rows)}). Add their rows, or take them off the list."
            )
        lists[side, int(number)] = frozenset(ids[title_rows:])
    numbers = sorted({number for _, number in lists})
    for number in numbers:
        for side in ("val",) if known is None else ("train", "val"):
            if (side, number) not in lists:
                raise CovidnetError(f"{folder} lacks the list {side}_{number}.")
    return [GivenFold(str(k), lists.get(("train", k), frozenset()), lists["val", k]) for k in numbers]


def read_blind_list(folder: Path) -> frozenset[str]:
    """Reads the ids that a submission to DiCOVA-1's second track must hold. The other tracks have none."""
    return frozenset(id for path in tables_in(folder, "eval_list") for id in _read_list(path).column("key"))


def _read_list(path: Path) -> Table:
    return read_table(path, ["key"], bare=lambda cell: not re.search("[,;\t]", cell))
