"""The interface that every kind of target has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from covidnet.config import DataConfig
from covidnet.errors import CovidnetError, examples
from covidnet.stats.bootstrap import Resamples, number
from covidnet.stats.metrics import Array
from covidnet.targets.timeline import Timeline

UNKNOWN = -1
"""Stands in a score table's `label` and `fold` where a file does not give them. See also `Target.unknown`."""

Label = int | float | tuple[int, ...] | Timeline
"""The place of a class among the target's `names`; a number; 1, 0 or UNKNOWN for each of several labels; or events."""


class Metric(NamedTuple):
    key: str  # in metrics.json, and in the names that are logged
    title: str
    higher_is_better: bool
    is_pooled: bool = False  # over the folds' samples; else it is the mean of the folds' values

    @property
    def column_title(self) -> str:
        return self.title if self.is_pooled else f"Mean {self.title}"

    def merit(self, value: float | None) -> float:
        """Gives a number that is higher for a better value. An undefined value is the worst."""
        if value is None or math.isnan(value):
            return -math.inf
        return value if self.higher_is_better else -value


@dataclass(frozen=True)
class Target(ABC):
    """What a run predicts.

    A *label* is a sample's true value as training takes it, and a *cell* is that value as a table holds it. A model
    has one or more *outputs*.
    """

    names: tuple[str, ...]
    """The names of the classes, the grades or the labels. A quantity has none."""

    kind: ClassVar[str]
    """Names the kind in run.json and in metrics.json."""
    headline: ClassVar[Metric]
    """The metric that leads every table, and by which epochs, settings and systems are chosen."""

    def __str__(self) -> str:
        return ", ".join(self.names)

    @property
    def in_words(self) -> str:
        """A clause that says what is predicted."""
        return f"the classes are {self}"

    # Labels

    has_classes: ClassVar[bool] = True
    """Whether a label is the place of one of the `names`."""
    cell_dtype: ClassVar[type]
    unknown: ClassVar[float] = UNKNOWN
    """The cell of a sample that has no label."""
    ignores_other_labels: ClassVar[bool]
    """Whether a table of labels may hold values that the target does not know. They then count as no label."""
    mixed_labels_are_events: ClassVar[bool]
    """Whether several labels in one person belong to single events, such as breaths, and not to states of health."""

    @property
    @abstractmethod
    def class_names(self) -> list[str] | None:
        """The value of `data.classes` that gives this target."""

    @property
    def keys_to_read_it(self) -> list[str]:
        """The overrides under which a manifest of this target's labels gives the target again."""
        return [f"data.target={self.kind}", *([f"data.classes={','.join(self.names)}"] if self.names else [])]

    @abstractmethod
    def cell_of(self, label: Any) -> Any:
        """Gives a label as a table holds it."""

    def name_of(self, label: Any) -> str:
        """Gives a label as a person reads it, and as `parse_cell` reads it again."""
        return str(self.cell_of(label))

    def group_name(self, label: Any) -> str:
        """Names the samples that are counted together with one of this label."""
        return self.name_of(label)

    @abstractmethod
    def parse_cell(self, text: str) -> Label | None:
        """Gives the label that a text stands for, however it is spelled, or None."""

    @abstractmethod
    def unknown_cell_error(self, place: str, text: str) -> CovidnetError:
        """Gives the error for a cell of a score file that `parse_cell` cannot read."""

    def cells_of(self, labels: Iterable[Any]) -> Array:
        """Gives a table's column `label`, from labels as samples have them or as `labels_in` gives them."""
        cells = [
            self.unknown if label is None or np.all(label == self.unknown) else self.cell_of(label) for label in labels
        ]
        return np.array(cells, dtype=self.cell_dtype)

    @abstractmethod
    def labels_in(self, rows: pd.DataFrame) -> Array:
        """Gives the labels of a table's rows, with `unknown` where a row has none."""

    @abstractmethod
    def as_named_in(self, data: DataConfig) -> "Target":
        """Gives this target under the names that a test corpus has for it. Refuses keys that do not suit it."""

    @abstractmethod
    def describe_labels(self, labels: Iterable[Any]) -> str:
        """Sums the labels up in a few words that follow a count of samples, such as `12 positive`."""

    @abstractmethod
    def describe_reading(self, cells: Sequence[tuple[str, int, Any]]) -> list[str]:
        """Says what a corpus's cells were read as, in parts such as `p (12) as positive`.

        Each cell comes with its number of samples and its label, and the commonest is first.
        """

    def members_of_classes(self, labels: Array) -> dict[str, Array]:
        """Tells for each of the `names` which of these labels have it."""
        return {name: labels == label for label, name in enumerate(self.names)}

    # Splitting and sampling

    allows_rare_classes: ClassVar[bool]
    """Whether a class may have too few people to be on every side of every fold."""

    def groups(self, labels: Array) -> Array:
        """Gives each label the number of a group. Every fold and every batch gets its share of each group."""
        return labels

    def dealing_order(self, subjects_by_label: Mapping[Any, int]) -> dict[int, int]:
        """Gives other numbers to the groups, where that order matters: the highest is dealt into folds first."""
        return {}

    @abstractmethod
    def batch_shares(self, groups: Array, rule: str) -> Array:
        """Gives each group's share of a network's batch, by a rule of `training.class_shares`."""

    # The model's head

    loss: ClassVar[str]
    """The default loss, by its name in torch.nn."""
    unfit_losses: ClassVar[tuple[str, ...]]
    """Those of torch.nn that do not take this head's output."""
    estimator_task: ClassVar[Literal["classes", "labels", "number"]] = "classes"
    """What a scikit-learn model is fitted to."""
    label_dtype: ClassVar[str]
    """The type of the labels that the loss takes, by its name in both NumPy and torch."""

    @property
    def outputs(self) -> dict[str, int]:
        """Each output's name, with the label that it scores. If there is only one, its name is empty."""
        return {name: index for index, name in enumerate(self.names)}

    @property
    def output_shape(self) -> tuple[int, ...]:
        """The shape of one sample's logits, and of its scores."""
        return (len(self.names),)

    stretches_scores: ClassVar[bool] = False
    """Whether a fitted model's scores get the mean and the spread of the labels that it was fitted on."""

    # Score tables

    prediction_columns: ClassVar[tuple[str, ...]]
    """The columns that a `Predictor` adds to the scores. With none, a decision needs a threshold."""

    @property
    def result_columns(self) -> list[str]:
        """The columns of predictions and of scores, in their order."""
        return [*self.prediction_columns, *self.score_columns()]

    def kind_columns(self, rows: pd.DataFrame) -> dict[str, Any]:
        """Gives the further columns by which `target_in_columns` knows a table of this kind. The rows have `label`."""
        return {}

    def as_table(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Makes a score table of rows that have labels and scores."""
        return rows.assign(**self.kind_columns(rows))

    def score_columns(self, stem: str = "score") -> list[str]:
        return [f"{stem}:{name}" if name else stem for name in self.outputs]

    def predicts_the_same(self, other: "Target") -> bool:
        """Tells whether two systems' scores can be fused and compared. Their outputs may be in another order."""
        return self == other or (self.kind == other.kind and len(self.outputs) > 1 and {*self.names} == {*other.names})

    @abstractmethod
    def class_tables(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        """Gives a table of positives and negatives for each output that has such, without the unlabelled rows."""

    @abstractmethod
    def join_results(self, results: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        """Puts the outputs' results together as a run stores them. `by_output` takes them apart again."""

    # Metrics

    @abstractmethod
    def resamples(self, rows: pd.DataFrame, draws: int = 2000) -> Resamples:
        """Draws the subjects of a score table, for intervals that suit this target's metrics."""

    @abstractmethod
    def headline_draws(self, resamples: Resamples, rows: pd.DataFrame, stem: str = "score") -> Array:
        """Gives the headline metric of a track's rows in each draw, as a mean over the folds."""

    @abstractmethod
    def headline_of_fold(self, rows: pd.DataFrame) -> float:
        """Gives the headline metric of one model's rows, or NaN."""

    @abstractmethod
    def logged_metrics(self, rows: pd.DataFrame) -> dict[str, float]:
        """Gives the metrics of one fold that the loggers get beside the headline."""

    @abstractmethod
    def metrics(self, rows: pd.DataFrame, challenge: str = "") -> dict[str, Any]:
        """Gives all of a track's metrics, with their intervals. The rows come from `decide`."""

    @abstractmethod
    def add_predictive_values(self, metrics: dict[str, Any], rows: pd.DataFrame, prevalences: Iterable[float]) -> None:
        """Puts the predictive values at these prevalences into a track's metrics. The rows come from `decide`."""

    @abstractmethod
    def decide(self, rows: pd.DataFrame, inner: pd.DataFrame, challenge: str = "") -> pd.DataFrame:
        """Adds what is predicted to a track's rows. Each fold is decided by its own inner scores."""


def cells_read_as(cells: Sequence[tuple[str, int, Any]], role: str) -> str:
    """Gives a part of `describe_reading`, or '' if there are no cells."""
    values = [f"{cell or 'a blank'} ({count})" for cell, count, _ in cells]
    return f"{examples(values, 12)} as {role}" if values else ""


def fold_entries(target: Target, rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Gives the entry `folds` of a track's metrics."""
    return [
        {
            "fold": int(fold),
            "repeat": int(part["repeat"].iloc[0]),
            "samples": len(part),
            target.headline.key: number(target.headline_of_fold(part)),
        }
        for fold, part in rows.groupby("fold")
    ]


def by_output(results: Mapping[str, Any]) -> dict[str, Any]:
    """Gives each output's part of a track's stored metrics, audit or fusion."""
    return results.get("classes", {"": results})
