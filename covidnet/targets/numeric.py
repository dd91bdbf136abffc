"""What a quantity and a grade share: one output, whose score is a number on the label's own scale."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.errors import CovidnetError
from covidnet.stats import number_metrics
from covidnet.stats.bootstrap import Resamples
from covidnet.stats.fusion_rules import Rule, learn
from covidnet.stats.metrics import Array
from covidnet.stats.number_fusion import NumberFusion
from covidnet.stats.number_metrics import NumberResamples
from covidnet.targets.base import fold_entries
from covidnet.targets.sample_target import SampleTarget


class Numeric(SampleTarget):
    unfit_losses = ("CrossEntropyLoss", "BCEWithLogitsLoss", "NLLLoss", "BCELoss")
    estimator_task = "number"
    label_dtype = "float32"
    link_name = "identity"
    score_range = (-math.inf, math.inf)
    scores_add_up_to_one = False
    unfit_fusions = ("logit", "rank", "unanimous")

    @property
    def offset(self) -> int:
        """What is added to a label to put it on the scale of the scores."""
        return 0

    def numbers_in(self, rows: pd.DataFrame) -> Array:
        """Gives the rows' labels on the scale of the scores."""
        return (self.labels_in(rows) + self.offset).astype(float)

    @abstractmethod
    def rounded(self, scores: Array) -> Array:
        """Gives the numbers that these scores predict."""

    @staticmethod
    @abstractmethod
    def weighted_headline(labels: Array, scores: Array, weights: Array) -> Array: ...

    @property
    def outputs(self) -> dict[str, int]:
        return {"": 0}

    @property
    def output_shape(self) -> tuple[int, ...]:
        return ()

    def link(self, logits: Any) -> Any:
        return logits + self.offset

    def label_scaling(self, labels: Array) -> tuple[float, float]:
        return (float(labels.mean()), float(labels.std()) or 1.0) if len(labels) else (0.0, 1.0)

    def describe_valid_labels(self) -> str:
        return "a number"

    def are_valid_labels(self, labels: Any) -> Any:
        return labels.isfinite()

    def from_estimator(self, values: Array) -> Array:
        return values + self.offset

    def to_estimator(self, scores: Array) -> Array:
        return scores - self.offset

    @property
    def output_target(self) -> SampleTarget:
        return self

    def split_by_output(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        return {"": rows}

    def class_tables(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        return {}

    def join_score_tables(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        return self.as_table(tables[""])

    def join_results(self, results: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        return results[""]

    def learn_fusion(self, method: str, weights: list[float], scores: Array, labels: Array, subjects: int) -> Rule:
        if method == "stacking":
            return self._fusion(labels, subjects).of_members(scores)
        return learn(method, weights, scores, labels, self.merit)

    def learn_adaptive_fusion(
        self, members: Sequence[tuple[str, str]], scores: Array, labels: Array, subjects: int, track: str | None
    ) -> Rule:
        fusion = self._fusion(labels, subjects)
        if track is None:
            return fusion.of_systems([system for system, _ in members], scores)
        return fusion.of_members(scores[:, [member_track == track for _, member_track in members]])

    def _fusion(self, labels: Array, subjects: int) -> NumberFusion:
        def merit(numbers: Array, scores: Array) -> float:
            # Not rounded, since a fusion can stretch scores that vary by less than a grade.
            return self.headline.merit(self.weighted_headline(numbers, scores, np.ones((len(scores), 1)))[0])

        return NumberFusion(labels + float(self.offset), subjects, merit, self.stretches_scores)

    def apply_fusion(self, stored: dict[str, Any], scores: Array) -> Array:
        (rule,) = self.fusion_rules(stored)
        return rule(scores)

    def resamples(self, rows: pd.DataFrame, draws: int = 2000) -> NumberResamples:
        return NumberResamples(rows, draws)

    def as_numbers(self, rows: pd.DataFrame, stem: str = "score") -> pd.DataFrame:
        """Gives the rows with numbers under `label`, and under `score` those that the column `stem` predicts."""
        return rows.assign(label=self.numbers_in(rows), score=self.rounded(rows[stem].to_numpy(float)))

    def headline_draws(self, resamples: Resamples, rows: pd.DataFrame, stem: str = "score") -> Array:
        return resamples.mean_over("fold", self.weighted_headline, self.as_numbers(rows, stem))

    def headline_value(self, labels: Array, scores: Array) -> float:
        return float(self.weighted_headline(labels + self.offset, self.rounded(scores), np.ones((len(labels), 1)))[0])

    def logged_metrics(self, rows: pd.DataFrame) -> dict[str, float]:
        return {"rmse": math.sqrt(self.validation_loss(self.labels_in(rows), self.scores_in(rows)))}

    def validation_loss(self, labels: Array, scores: Array) -> float:
        return float(np.mean((scores - labels - self.offset) ** 2))

    def metrics(self, rows: pd.DataFrame, challenge: str = "") -> dict[str, Any]:
        resamples = self.resamples(rows)
        mae, constant_mae = (
            resamples.mean_over("fold", number_metrics.mae, self.as_numbers(rows, stem))
            for stem in ("score", "constant")
        )
        return {
            "target": self.kind,
            **resamples.estimate(self.headline.key, self.headline_draws(resamples, rows)),
            **resamples.estimate("mae", mae),
            **resamples.estimate("constant_mae", constant_mae),
            "against_constant": resamples.paired_difference(mae, constant_mae),
            **self._further_metrics(rows, resamples),
            "samples": rows["id"].nunique(),
            "subjects": len(resamples.subjects),
            "folds": fold_entries(self, rows),
        }

    @abstractmethod
    def _further_metrics(self, rows: pd.DataFrame, resamples: NumberResamples) -> dict[str, Any]: ...

    def add_predictive_values(self, metrics: dict[str, Any], rows: pd.DataFrame, prevalences: Iterable[float]) -> None:
        raise CovidnetError(f"--prevalence is for classes, and {self.in_words}.")

    def with_constant(self, rows: pd.DataFrame, inner: pd.DataFrame) -> pd.DataFrame:
        """Adds the `constant` that a system must beat: the median label of the subjects outside each row's fold.

        A lone test set has no such subjects. Its own median is taken, which is the constant that does best on it.
        """
        known = pd.concat([rows, inner]).drop_duplicates("id")
        constant = np.empty(len(rows))
        for places in rows.groupby("fold").indices.values():
            others = known[~known["subject"].isin(rows["subject"].iloc[places])]
            constant[places] = np.median(self.numbers_in(others if len(others) else known))
        return rows.assign(constant=constant)
