"""Yes or no. The positive class alone has a logit and a score, and tables hold 0 and 1."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.config import DataConfig
from covidnet.errors import CovidnetError
from covidnet.label_text import parse_label, unknown_label
from covidnet.stats import metrics
from covidnet.stats.class_bootstrap import ClassResamples
from covidnet.stats.fusion_rules import logit
from covidnet.stats.metrics import Array
from covidnet.targets.base import Target, cells_read_as
from covidnet.targets.classification import Classification, predictive_values
from covidnet.targets.sample_target import SampleTarget

_USUAL_PREVALENCES = (0.01, 0.05, 0.2)


class Binary(Classification):
    kind = "binary"
    cell_dtype = int
    ignores_other_labels = False
    mixed_labels_are_events = False  # a person may be recorded both ill and well
    allows_rare_classes = False
    loss = "BCEWithLogitsLoss"
    unfit_losses = ("CrossEntropyLoss", "NLLLoss", "BCELoss")
    label_dtype = "float32"
    link_name = "sigmoid"
    prediction_columns = ()
    scores_add_up_to_one = False

    @property
    def class_names(self) -> None:
        return None

    @property
    def keys_to_read_it(self) -> list[str]:
        return []

    def cell_of(self, label: int) -> int:
        return int(label)

    def name_of(self, label: int) -> str:
        return self.names[label]

    def labels_in(self, rows: pd.DataFrame) -> Array:
        return pd.Index([0, 1]).get_indexer(rows["label"])

    def parse_cell(self, text: str) -> int | None:
        return parse_label(text)

    def unknown_cell_error(self, place: str, text: str) -> CovidnetError:
        return unknown_label(
            place,
            text,
            f"Correct the cell, or leave it empty. "
            f"For several classes, use columns like 'score:{text}', and no 'score'.",
        )

    def as_named_in(self, data: DataConfig) -> Target:
        if data.classes:
            raise CovidnetError("data.classes: the run tells yes from no. Name the positive values with data.positive.")
        return self

    def describe_labels(self, labels: Iterable[int | None]) -> str:
        return f"{sum(label or 0 for label in labels)} positive"

    def describe_reading(self, cells: Sequence[tuple[str, int, Any]]) -> list[str]:
        parts = (cells_read_as([cell for cell in cells if cell[2] == label], self.names[label]) for label in (1, 0))
        return [part for part in parts if part]

    def sample_weights(self, labels: Array) -> Array:
        return np.array([1.0, (labels == 0).sum() / labels.sum()])[labels]

    def batch_shares(self, groups: Array, rule: str) -> Array:
        return np.array([0.5, 0.5])

    @property
    def outputs(self) -> dict[str, int]:
        return {"": 1}

    @property
    def output_shape(self) -> tuple[int, ...]:
        return ()

    def link(self, logits: Any) -> Any:
        return logits.sigmoid()

    def are_valid_labels(self, labels: Any) -> Any:
        return (labels >= 0) & (labels <= 1)

    def from_estimator(self, values: Array) -> Array:
        return values[:, 1]

    def to_estimator(self, scores: Array) -> Array:
        return np.stack((1 - scores, scores), 1)

    @property
    def output_target(self) -> SampleTarget:
        return self

    def split_by_output(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        return {"": rows}

    def join_score_tables(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        return tables[""]

    def join_results(self, results: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        return results[""]

    def apply_fusion(self, stored: dict[str, Any], scores: Array) -> Array:
        (rule,) = self.fusion_rules(stored)
        return rule(scores)

    def resamples(self, rows: pd.DataFrame, draws: int = 2000) -> ClassResamples:
        return ClassResamples(rows, draws)

    def _add_further_metrics(
        self, results: dict[str, Any], rows: pd.DataFrame, resamples: ClassResamples, aucs: Mapping[str, Array]
    ) -> None:
        negatives, positives = resamples.counts_by_class
        for name, metric, subjects in (
            ("average_precision", metrics.average_precision, min(negatives, positives)),
            ("brier", metrics.brier, len(resamples.subjects)),
        ):
            results |= resamples.estimate(name, resamples.mean_over("repeat", metric, rows), subjects=subjects)
        thresholds = rows.groupby("fold")["threshold"].median()
        for fold in results["folds"]:
            fold["threshold"] = float(thresholds[fold["fold"]])
        results |= {
            "positive": int(rows.drop_duplicates("id")["label"].sum()),
            "negative_subjects": negatives,
            "positive_subjects": positives,
            "at_threshold": _metrics_at_threshold(rows, resamples),
            "calibration": metrics.calibration(rows["label"].to_numpy(), rows["score"].to_numpy()),
        }

    def add_predictive_values(self, metrics: dict[str, Any], rows: pd.DataFrame, prevalences: Iterable[float]) -> None:
        resamples = self.resamples(rows)
        rates = resamples.decision_metrics(rows, rows["predicted"] == 1)
        wanted = sorted({*prevalences, *_USUAL_PREVALENCES})
        metrics["at_threshold"]["predictive_values"] = predictive_values(resamples, rates, wanted)

    def learn_predictor(self, inner: pd.DataFrame, challenge: str = "") -> None:
        return None

    def decide(self, rows: pd.DataFrame, inner: pd.DataFrame, challenge: str = "") -> pd.DataFrame:
        """Also adds each row's `threshold`, and under `chosen_on` where that comes from."""
        if "threshold" in rows and rows["threshold"].notna().any():  # an external test brings them along
            rows = rows.fillna({"threshold": 0.5}).assign(chosen_on="the run's own data")
        else:
            by_fold = {
                fold: metrics.best_threshold(part["label"].to_numpy(), part["score"].to_numpy())
                for fold, part in inner.groupby("fold")
            }
            rows = rows.assign(
                threshold=[by_fold.get(fold, 0.5) for fold in rows["fold"]],
                chosen_on="inner scores" if by_fold else "nothing: 0.5",
            )
        return rows.assign(predicted=(rows["score"] >= rows["threshold"]).astype(int))

    def decisions(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        return {"": rows["predicted"] == 1}

    def with_margins(self, rows: pd.DataFrame) -> pd.DataFrame:
        above = logit(rows["score"].to_numpy()) - logit(rows["threshold"].to_numpy())
        names = dict(enumerate(self.names))
        return rows.assign(
            truth=rows["label"].map(names),
            decision=rows["predicted"].map(names),
            is_wrong=rows["label"] != rows["predicted"],
            margin=np.where(rows["label"] == 1, above, -above),
        )


BINARY = Binary(("negative", "positive"))


def require_binary(target: Target, feature: str, remedy: str) -> None:
    """Refuses any other target for a feature that is defined only for positives and negatives."""
    if target != BINARY:
        raise CovidnetError(f"{feature} needs positives and negatives, and {target.in_words}. {remedy}")


def _metrics_at_threshold(rows: pd.DataFrame, resamples: ClassResamples) -> dict[str, Any]:
    rates = resamples.decision_metrics(rows, rows["predicted"] == 1)
    negatives, positives = resamples.counts_by_class
    subjects_behind = {
        "recall": positives,
        "specificity": negatives,
        "precision": rows["subject"][rows["predicted"] == 1].nunique(),
        "accuracy": negatives + positives,
    }
    results = {
        "chosen_on": rows["chosen_on"].iloc[0],
        "predictive_values": predictive_values(resamples, rates, _USUAL_PREVALENCES),
    }
    for name, draws in rates.items():
        subjects = subjects_behind.get(name, min(negatives, positives))
        results |= resamples.estimate(name, draws, -1 if name == "kappa" else 0, subjects)
    return results
