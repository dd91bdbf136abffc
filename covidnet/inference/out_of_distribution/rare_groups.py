"""Finds the groups of people in a new corpus that training lacked, or hardly had."""

from collections.abc import Iterator

import pandas as pd

from covidnet.corpus.personal_columns import describes_people
from covidnet.errors import examples
from covidnet.text import is_missing, parse_number, simplify

_RARE_SHARE = 0.1  # of the training subjects
_LEAST_GROWTH = 2  # the factor by which a rare group's share must have grown
_LEAST_SHARE = 0.05  # of the new subjects
_ENOUGH_SUBJECTS = 100
_TAIL = 0.025  # of the training subjects, at either end of a column of numbers
_LEAST_IN_TAIL = 0.2  # of the new subjects
_MOST_CATEGORIES = 12


def rare_group_warnings(trained: pd.DataFrame, new: pd.DataFrame) -> list[str]:
    """Names the rare groups in at most one warning. Both tables have text cells, and a row for each subject."""
    new_columns = {simplify(name): name for name in new.columns}
    groups = []
    for name in trained.columns:
        if simplify(name) not in new_columns or not describes_people(name):
            continue
        trained_cells = _filled(trained[name])
        new_cells = _filled(new[new_columns[simplify(name)]])
        if trained_cells.empty or new_cells.empty:
            continue
        for group, in_training, in_new in _rare_groups(trained_cells, new_cells):
            share = f"{in_training.sum()} subjects, or {in_training.mean():.0%}," if in_training.any() else "nobody"
            groups.append((-in_new.mean(), f"{name} {group} ({in_new.mean():.0%} here; {share} in training)"))
    if not groups:
        return []
    named = examples([text for _, text in sorted(groups)], 4)
    return [f"Training lacked or hardly had these groups: {named}. Scores and thresholds may not hold for them."]


def _filled(cells: pd.Series) -> pd.Series:
    return cells[~cells.fillna("").map(is_missing).astype(bool)]


def _rare_groups(trained_cells: pd.Series, new_cells: pd.Series) -> Iterator[tuple[str, pd.Series, pd.Series]]:
    """Yields each rare group's name, and which of the training subjects and of the new ones are in it."""
    numbers, new_numbers = trained_cells.map(parse_number), new_cells.map(parse_number)
    if numbers.notna().mean() > 0.9 and numbers.nunique() > _MOST_CATEGORIES:
        low, high = numbers.quantile([_TAIL, 1 - _TAIL], interpolation="nearest")
        tails = (
            (f"under {low:g}", numbers < low, new_numbers < low),
            (f"over {high:g}", numbers > high, new_numbers > high),
        )
        for group, in_training, in_new in tails:
            if in_new.mean() >= _LEAST_IN_TAIL and in_training.sum() < _ENOUGH_SUBJECTS:
                yield group, in_training, in_new
    elif trained_cells.nunique() <= min(_MOST_CATEGORIES, len(trained_cells) / 3):
        values, new_values = trained_cells.map(_category), new_cells.map(_category)
        for value, shown in dict(zip(new_values, new_cells, strict=True)).items():
            in_training, in_new = values == value, new_values == value
            is_rare = in_training.mean() < _RARE_SHARE and in_training.sum() < _ENOUGH_SUBJECTS
            if is_rare and in_new.mean() >= max(_LEAST_GROWTH * in_training.mean(), _LEAST_SHARE):
                yield f"'{shown}'", in_training, in_new


def _category(cell: str) -> str:
    number = parse_number(cell)
    return simplify(cell) if pd.isna(number) else f"{number:g}"
