"""The interface that every kind of target has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import pandas as pd

from covidnet.config import DataConfig
from covidnet.errors import CovidnetError
from covidnet.stats.bootstrap import Resamples
from covidnet.stats.fusion_rules import Rule
from covidnet.stats.metrics import Array

UNKNOWN = -1
"""Stands in a score table's `label` and `fold` where a file does not give them."""


class Metric(NamedTuple):
    key: str  # in metrics.json, and in the names that are logged
    title: str
    higher_is_better: bool

    def merit(self, value: float | None) -> float:
        """Gives a number that is higher for a better value. An undefined value is the worst."""
        if value is None or math.isnan(value):
            return -math.inf
        return value if self.higher_is_better else -value


class Predictor(Protocol):
    """Turns scores into a target's `prediction_columns`. It is learned from inner scores."""

    def __call__(self, scores: Array) -> dict[str, list[Any]]: ...

    def as_metadata(self) -> dict[str, Any]:
        """Gives what an exported file must hold for an app to do the same."""


@dataclass(frozen=True)
class Target(ABC):
    """What a run predicts.

    A *label* is a sample's true value as training takes it, and a *cell* is that value as a table holds it. A model
    has one or more *outputs*, each of which has a column of scores. Fusion, the audit and the thresholds work on one
    output at a time, and `join_results` puts their results together.
    """

    names: tuple[str, ...]
    """The names of the classes. A label is the place of its class among them."""

    kind: ClassVar[str]
    """Names the kind in run.json and in metrics.json."""
    headline: ClassVar[Metric]
    """The metric that leads every table, and by which epochs, settings and systems are chosen."""

    def __str__(self) -> str:
        return ", ".join(self.names)

    # Labels

    ignores_other_labels: ClassVar[bool]
    """Whether a table of labels may hold values that the target does not know. They then count as no label."""
    mixed_labels_are_events: ClassVar[bool]
    """Whether several labels in one person belong to single events, such as breaths, and not to states of health."""

    @property
    @abstractmethod
    def class_names(self) -> list[str] | None:
        """The value of `data.classes` that gives this target."""

    @property
    @abstractmethod
    def cells(self) -> Sequence[Any]:
        """The cell of each label."""

    @abstractmethod
    def parse_cell(self, text: str) -> int | None:
        """Gives the label that a text stands for, however it is spelled, or None."""

    @abstractmethod
    def unknown_cell_error(self, place: str, text: str) -> CovidnetError:
        """Gives the error for a cell of a score file that `parse_cell` cannot read."""

    @abstractmethod
    def cells_of(self, labels: Iterable[int | None]) -> Array:
        """Gives a table's column `label`, with UNKNOWN for a label that is None or UNKNOWN."""

    @abstractmethod
    def labels_in(self, rows: pd.DataFrame) -> Array:
        """Gives the labels of a table's rows, with UNKNOWN where a row has none."""

    @abstractmethod
    def as_named_in(self, data: DataConfig) -> "Target":
        """Gives this target under the names that a test corpus has for it. Refuses keys that do not suit it."""

    @abstractmethod
    def describe_labels(self, labels: Iterable[int | None]) -> str:
        """Sums the labels up in a few words that follow a count of samples, such as `12 positive`."""

    @abstractmethod
    def role_of(self, label: int) -> str:
        """Says what a corpus's value with this label is read as, such as `as positive`."""

    # Splitting and sampling

    allows_rare_classes: ClassVar[bool]
    """Whether a class may have too few people to be on every side of every fold."""

    @abstractmethod
    def strata(self, subjects_by_label: Mapping[int, int]) -> dict[int, int]:
        """Gives each label a number by which folds are stratified. The highest is dealt out first."""

    @abstractmethod
    def sample_weights(self, labels: Array) -> Array:
        """Gives what each sample counts for when an estimator is fitted."""

    @abstractmethod
    def batch_shares(self, labels: Array, rule: str) -> Array:
        """Gives each class's share of a network's batch, by a rule of `training.class_shares`."""

    # The model's head

    loss: ClassVar[str]
    """The default loss, by its name in torch.nn."""
    label_dtype: ClassVar[str]
    """The type of the labels that the loss takes, by its name in both NumPy and torch."""
    link_name: ClassVar[str]
    """Names what `link` does, so that an exported graph can do the same."""

    @property
    @abstractmethod
    def outputs(self) -> dict[str, int]:
        """Each output's name, with the label that it scores. If there is only one, its name is empty."""

    @property
    @abstractmethod
    def output_shape(self) -> tuple[int, ...]:
        """The shape of one sample's logits, and of its scores."""

    @abstractmethod
    def link(self, logits: Any) -> Any:
        """Turns a tensor of logits into one of scores."""

    @abstractmethod
    def are_valid_labels(self, labels: Any) -> Any:
        """Tells for each number in a tensor whether the loss can take it as a label."""

    @abstractmethod
    def from_estimator(self, values: Array) -> Array:
        """Turns what a scikit-learn estimator gives into scores."""

    @abstractmethod
    def to_estimator(self, scores: Array) -> Array:
        """Turns scores back into what a scikit-learn estimator gives."""

    # Score tables

    prediction_columns: ClassVar[tuple[str, ...]]
    """The columns that a `Predictor` adds to the scores. With none, a decision needs a threshold."""

    def score_columns(self, stem: str = "score") -> list[str]:
        return [f"{stem}:{name}" if name else stem for name in self.outputs]

    def as_columns(self, scores: Array) -> dict[str, Array]:
        return dict(zip(self.score_columns(), scores.reshape(-1, len(self.outputs)).T, strict=True))

    def scores_in(self, rows: pd.DataFrame) -> Array:
        return rows[self.score_columns()].to_numpy(float).reshape(len(rows), *self.output_shape)

    def reorder(self, scores: Array, source: "Target") -> Array:
        """Puts scores [samples, outputs, ...] into this target's order, from one with the same outputs in another."""
        if source == self:
            return scores
        return scores[:, [list(source.outputs).index(name) for name in self.outputs]]

    # One output at a time

    @property
    @abstractmethod
    def output_target(self) -> "Target":
        """The target of each table that `split_by_output` gives."""

    @abstractmethod
    def split_by_output(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        """Gives a score table for each output, with that output's labels. `stems` name the columns of scores."""

    @abstractmethod
    def join_score_tables(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """Makes one score table from the outputs' tables, after each has been fused."""

    @abstractmethod
    def join_results(self, results: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        """Puts the outputs' results together as a run stores them. `by_output` takes them apart again."""

    # Fusion

    scores_add_up_to_one: ClassVar[bool]

    def fusion_rules(self, stored: dict[str, Any]) -> list[Rule]:
        """Reads a fold's stored fusion, which has a rule for each output."""
        return [Rule(**by_output(stored)[name]) for name in self.outputs]

    @abstractmethod
    def apply_fusion(self, stored: dict[str, Any], scores: Array) -> Array:
        """Fuses scores [samples, *output_shape, members] by a fold's stored rules."""

    # Metrics

    @abstractmethod
    def resamples(self, rows: pd.DataFrame, draws: int = 2000) -> Resamples:
        """Draws the subjects of a score table, for intervals that suit this target's metrics."""

    @abstractmethod
    def headline_draws(self, resamples: Resamples, rows: pd.DataFrame, stem: str = "score") -> Array:
        """Gives the headline metric of a track's rows in each draw, as a mean over the folds."""

    @abstractmethod
    def headline_value(self, labels: Array, scores: Array) -> float:
        """Gives the headline metric of one model's scores, or NaN."""

    def headline_of_fold(self, rows: pd.DataFrame) -> float:
        return self.headline_value(self.labels_in(rows), self.scores_in(rows))

    @abstractmethod
    def logged_metrics(self, rows: pd.DataFrame) -> dict[str, float]:
        """Gives the metrics of one fold that the loggers get beside the headline."""

    @abstractmethod
    def validation_loss(self, labels: Array, scores: Array) -> float:
        """Gives the loss over whole recordings, which breaks ties in the headline metric."""

    @abstractmethod
    def metrics(self, rows: pd.DataFrame, challenge: str = "") -> dict[str, Any]:
        """Gives all of a track's metrics, with their intervals. The rows come from `decide`."""

    @abstractmethod
    def add_predictive_values(self, metrics: dict[str, Any], rows: pd.DataFrame, prevalences: Iterable[float]) -> None:
        """Puts the predictive values at these prevalences into a track's metrics. The rows come from `decide`."""

    # Decisions

    @abstractmethod
    def learn_predictor(self, inner: pd.DataFrame, challenge: str = "") -> Predictor | None:
        """Learns from inner scores how to fill the `prediction_columns`, if the target has any."""

    @abstractmethod
    def decide(self, rows: pd.DataFrame, inner: pd.DataFrame, challenge: str = "") -> pd.DataFrame:
        """Adds the column `predicted` to a track's rows. Each fold is decided by its own inner scores."""

    @abstractmethod
    def with_margins(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Adds to rows from `decide` the `margin` by which each is right, and the one `score` to show for it."""


def by_output(results: Mapping[str, Any]) -> dict[str, Any]:
    """Gives each output's part of a track's stored metrics, audit or fusion."""
    return results.get("classes", {"": results})
