"""The interface of the targets that give a whole sample one label and one row of scores: all but timed events."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol

import pandas as pd

from covidnet.errors import CovidnetError
from covidnet.stats.fusion_rules import Rule
from covidnet.stats.metrics import Array
from covidnet.targets.base import Target, by_output


class Predictor(Protocol):
    """Turns scores into a target's `prediction_columns`."""

    def __call__(self, scores: Array) -> dict[str, list[Any]]: ...

    def as_metadata(self) -> dict[str, Any]:
        """Gives what an exported file must hold for an app to do the same."""


class SampleTarget(Target):
    """A target whose scores are numbers, which an estimator can be fitted to and which can be fused.

    Fusion, the audit and the thresholds work on one output at a time, and `join_results` puts their results together.
    """

    # The model

    @abstractmethod
    def sample_weights(self, labels: Array) -> Array:
        """Gives what each sample counts for when an estimator is fitted."""

    link_name: ClassVar[str]
    """Names what `link` does, so that an exported graph can do the same."""

    @abstractmethod
    def link(self, logits: Any) -> Any:
        """Turns a tensor of logits into one of scores."""

    def label_scaling(self, labels: Array) -> tuple[float, float] | None:
        """Gives the centre and the spread by which a network's labels are standardised, if they are."""
        return None

    def labels_for_loss(self, labels: Any, logits: Any) -> Any:
        """Gives the tensor that the loss compares the logits with."""
        return labels

    def from_batch(self, labels: Array) -> Array:
        """Turns a batch's labels into those that the metrics take."""
        return labels

    @abstractmethod
    def describe_valid_labels(self) -> str: ...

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

    score_range: ClassVar[tuple[float, float]] = (0, 1)

    def as_columns(self, scores: Array) -> dict[str, Array]:
        return dict(zip(self.score_columns(), scores.reshape(-1, len(self.outputs)).T, strict=True))

    def scores_in(self, rows: pd.DataFrame) -> Array:
        return rows[self.score_columns()].to_numpy(float).reshape(len(rows), *self.output_shape)

    def reorder(self, scores: Array, source: Target) -> Array:
        """Puts scores [samples, outputs, ...] into this target's order, from one with the same outputs in another."""
        if source == self:
            return scores
        return scores[:, [list(source.outputs).index(name) for name in self.outputs]]

    # One output at a time

    @property
    @abstractmethod
    def output_target(self) -> "SampleTarget":
        """The target of each table that `split_by_output` gives."""

    @abstractmethod
    def split_by_output(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        """Gives a score table for each output, with that output's labels. `stems` name the columns of scores."""

    @abstractmethod
    def join_score_tables(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """Makes one score table from the outputs' tables, after each has been fused."""

    # Fusion

    scores_add_up_to_one: ClassVar[bool]

    unfit_fusions: ClassVar[tuple[str, ...]] = ()

    def require_fusion_method(self, method: str) -> None:
        if method in self.unfit_fusions:
            raise CovidnetError(
                f"The fusion method '{method}' is for scores from 0 to 1, and these are {self.kind}. "
                "Use mean, weighted, best, stacking or adaptive."
            )

    def merit(self, labels: Array, scores: Array) -> float:
        return self.headline.merit(self.headline_value(labels, scores))

    @abstractmethod
    def learn_fusion(self, method: str, weights: list[float], scores: Array, labels: Array, subjects: int) -> Rule:
        """Learns one output's rule from reference scores [samples, members]."""

    @abstractmethod
    def learn_adaptive_fusion(
        self, members: Sequence[tuple[str, str]], scores: Array, labels: Array, subjects: int, track: str | None
    ) -> Rule:
        """Learns one output's rule for all `members`, each a system and a track, or for those on `track`."""

    def fusion_rules(self, stored: dict[str, Any]) -> list[Rule]:
        """Reads a fold's stored fusion, which has a rule for each output."""
        return [Rule(**by_output(stored)[name]) for name in self.outputs]

    @abstractmethod
    def apply_fusion(self, stored: dict[str, Any], scores: Array) -> Array:
        """Fuses scores [samples, *output_shape, members] by a fold's stored rules."""

    # Metrics

    @abstractmethod
    def headline_value(self, labels: Array, scores: Array) -> float:
        """Gives the headline metric of one model's scores, or NaN."""

    def headline_of_fold(self, rows: pd.DataFrame) -> float:
        return self.headline_value(self.labels_in(rows), self.scores_in(rows))

    @abstractmethod
    def validation_loss(self, labels: Array, scores: Array) -> float:
        """Gives the loss over whole recordings, which breaks ties in the headline metric."""

    # Decisions

    predicts_from_scored: ClassVar[bool] = False
    """Whether the predictor for new audio is learned from the out-of-fold scores, and not from the inner ones."""

    def as_prediction(self, score: Array, columns: Mapping[str, Any]) -> Any:
        """Gives what a loaded run's `predict` returns, from one sample's score and `prediction_columns`."""
        return columns["predicted"]

    def output_to_explain(self, score: Array, columns: Mapping[str, Any]) -> str:
        return ""

    @abstractmethod
    def learn_predictor(self, inner: pd.DataFrame, challenge: str = "") -> Predictor | None:
        """Learns from held-out scores how to fill the `prediction_columns`, if the target has any."""

    @abstractmethod
    def with_margins(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Adds to rows from `decide` what the page of errors shows.

        That is `truth` and `decision` in words, `is_wrong`, the `margin` by which each is right, and one `score`. Of
        several outputs, `output` names the one that this is from.
        """


def for_whole_samples(target: Target, what: str = "This") -> SampleTarget:
    """Refuses a target of timed events, for a step that needs one score for each sample."""
    if not isinstance(target, SampleTarget):
        raise CovidnetError(f"{what} needs one score for each recording, and here {target.in_words}.")
    return target
