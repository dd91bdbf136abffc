"""What classes and grades share: a sample has one of several names, and tables hold that name."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.config import DataConfig
from covidnet.errors import CovidnetError
from covidnet.label_text import class_key
from covidnet.stats.metrics import Array
from covidnet.targets.base import Target, cells_read_as
from covidnet.targets.sample_target import SampleTarget

ALL_CLASSES = ["all"]
"""The value of `data.classes` that takes each of the label's values for a class."""

_HIGHEST_WEIGHT = 10  # a recording of a rare class counts for no more than so many of the commonest class


class NamedClasses(SampleTarget):
    cell_dtype = object
    ignores_other_labels = True  # a corpus may have classes that were not trained on
    mixed_labels_are_events = True
    allows_rare_classes = True
    prediction_columns = ("predicted",)

    @property
    def class_names(self) -> list[str]:
        return list(self.names)

    def cell_of(self, label: int) -> str:
        return self.names[label]

    def labels_in(self, rows: pd.DataFrame) -> Array:
        return pd.Index(self.names).get_indexer(rows["label"])

    def parse_cell(self, text: str) -> int | None:
        return next((label for label, name in enumerate(self.names) if class_key(name) == class_key(text)), None)

    def unknown_cell_error(self, place: str, text: str) -> CovidnetError:
        return CovidnetError(
            f"{place}: '{text}' is none of the classes that have a score ({self}). Correct the cell, or leave it empty."
        )

    def as_named_in(self, data: DataConfig) -> Target:
        if data.positive or data.negative:
            raise CovidnetError(f"data.positive and data.negative do not suit a run of the classes {self}.")
        return renamed(self, data.classes)

    def describe_labels(self, labels: Iterable[Any]) -> str:
        return f"in {len(set(labels))} classes"

    def describe_reading(self, cells: Sequence[tuple[str, int, Any]]) -> list[str]:
        return [cells_read_as(cells, "the classes")] if cells else []

    def dealing_order(self, subjects_by_label: Mapping[Any, int]) -> dict[int, int]:
        """The number rises with a class's rarity, so that the order of `data.classes` changes no fold."""
        order = sorted(range(len(self.names)), key=lambda label: (-subjects_by_label.get(label, 0), self.names[label]))
        return {label: rank for rank, label in enumerate(order)}

    def sample_weights(self, labels: Array) -> Array:
        return _class_weights(np.bincount(labels))[labels]

    def batch_shares(self, groups: Array, rule: str) -> Array:
        return class_shares(np.bincount(groups, minlength=len(self.names)), rule)

    def confusion(self, rows: pd.DataFrame) -> list[list[int]]:
        """Counts rows from `decide`, with a row for each true class and a column for each predicted one."""
        counts = pd.crosstab(rows["label"].to_numpy(), rows["predicted"].to_numpy())
        return counts.reindex(self.names, columns=self.names, fill_value=0).to_numpy().tolist()


def renamed(target: Target, names: list[str] | None) -> Target:
    """Gives the target under the `data.classes` of a test corpus."""
    if names is None or names == ALL_CLASSES:
        return target
    places = {class_key(name): place for place, name in enumerate(target.names)}
    found = [places.get(class_key(name)) for name in names]
    if None not in found and len(set(found)) == len(places):
        return target
    has_one_name_each = len(names) == len(set(map(class_key, names))) == len(places)
    if not has_one_name_each or any(known not in (None, place) for place, known in enumerate(found)):
        raise CovidnetError(
            f"data.classes: expected this corpus's name for each of the run's classes, in their order: {target}. "
            "To test on only some of them, use data.filter."
        )
    return type(target)(tuple(names))


def class_shares(counts: Array, rule: str) -> Array:
    """Gives each class's share of a batch, by a rule of `training.class_shares`."""
    totals = np.sqrt(counts) if rule == "square_root" else _class_weights(counts) * counts
    return totals / totals.sum()


def _class_weights(counts: Array) -> Array:
    """Makes the classes count the same, unless one is very rare."""
    return np.minimum(counts.max() / counts.clip(min=1), _HIGHEST_WEIGHT)
