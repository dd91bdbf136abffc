"""Finds the groups of people in a new corpus that training lacked, or hardly had."""

from collections.abc import Iterator

import pandas as pd

from covidnet.corpus.personal_columns import describes_people
from covidnet.errors import examples
from covidnet.text import is_missing, parse_number, simplify

_RARE, _LEAST_GROWTH, _LEAST_SHARE = 0.1, 2, 0.05
_ENOUGH_SUBJECTS = 100
_TAIL, _LEAST_IN_TAIL = 0.025, 0.2
_MOST_CATEGORIES = 12


def about_rare_groups(trained: pd.DataFrame, new: pd.DataFrame) -> list[str]:
    """A sentence, or none. Both tables have text cells, and a row for each subject."""
    theirs, groups = {simplify(name): name for name in new.columns}, []
    for name in trained.columns:
        if simplify(name) in theirs and describes_people(name):
            before, now = _filled(trained[name]), _filled(new[theirs[simplify(name)]])
            for group, was, is_now in _rare(before, now) if len(before) and len(now) else ():
                share = f"{was.sum()} subjects, or {was.mean():.0%}," if was.any() else "nobody"
                groups.append((-is_now.mean(), f"{name} {group} ({is_now.mean():.0%} here; {share} in training)"))
    if not groups:
        return []
    named = examples([text for _, text in sorted(groups)], 4)
    return [f"Training lacked or hardly had these groups: {named}. Scores and thresholds may not hold for them."]


def _filled(cells: pd.Series) -> pd.Series:
    return cells[~cells.fillna("").map(is_missing).astype(bool)]


def _rare(before: pd.Series, now: pd.Series) -> Iterator[tuple[str, pd.Series, pd.Series]]:
    """Each group's name, and who is in it on either side."""
    numbers, new_numbers = before.map(parse_number), now.map(parse_number)
    if numbers.notna().mean() > 0.9 and numbers.nunique() > _MOST_CATEGORIES:
        low, high = numbers.quantile([_TAIL, 1 - _TAIL], interpolation="nearest")
        tails = (
            (f"under {low:g}", numbers < low, new_numbers < low),
            (f"over {high:g}", numbers > high, new_numbers > high),
        )
        yield from (own for own in tails if own[2].mean() >= _LEAST_IN_TAIL and own[1].sum() < _ENOUGH_SUBJECTS)
    elif before.nunique() <= min(_MOST_CATEGORIES, len(before) / 3):
        values, new_values = before.map(_category), now.map(_category)
        for value, shown in dict(zip(new_values, now, strict=True)).items():
            was, is_now = values == value, new_values == value
            is_rare = was.mean() < _RARE and was.sum() < _ENOUGH_SUBJECTS
            if is_rare and is_now.mean() >= max(_LEAST_GROWTH * was.mean(), _LEAST_SHARE):
                yield f"'{shown}'", was, is_now


def _category(cell: str) -> str:
    return simplify(cell) if pd.isna(number := parse_number(cell)) else f"{number:g}"
