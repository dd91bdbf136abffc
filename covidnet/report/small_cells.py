"""Keeps counts of very few people out of what is published, since a reader could tell who they are."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

SMALLEST_CELL = 5  # people; a cell of none is shown too
OTHER = "other"


def is_small(counts: Sequence[int] | np.ndarray) -> bool:
    return any(0 < count < SMALLEST_CELL for count in counts)


def merged_rows(counts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Merges the rows that have a small cell into one, with further rows until that has none.

    Leaving a cell out would not do, as the totals give it away.
    """
    if not any(map(is_small, counts.values())):
        return dict(counts)
    kept = {name: row for name, row in counts.items() if not is_small(row) and name != OTHER}
    other = np.sum([row for name, row in counts.items() if name not in kept], axis=0)
    while kept and is_small(other):
        other = other + kept.pop(min(kept, key=lambda name: kept[name].sum()))
    return kept | {OTHER: other}


def large_groups(subgroups: Sequence[Mapping[str, Any]]) -> list[Any]:
    """Keeps the audit's subgroups with no small cell. A group that is left alone goes too: it gives the rest away."""
    large = [group for group in subgroups if not is_small(group["subjects"])]
    per_column = Counter(group["column"] for group in large)
    shown = {(group["column"], group["value"]) for group in large}
    return [
        {key: value for key, value in group.items() if key != "against" or (group["column"], value) in shown}
        for group in large
        if per_column[group["column"]] > 1
    ]


def without_small_counts(about_classes: str) -> str:
    """Blurs the sentence that counts each of the label's values."""
    return re.sub(
        r"\((\d+)\)", lambda count: f"(under {SMALLEST_CELL})" if is_small([int(count[1])]) else count[0], about_classes
    )
