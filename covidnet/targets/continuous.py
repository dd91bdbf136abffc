"""A quantity, such as a weight or a rate. Labels and scores are in its unit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from covidnet.config import DataConfig
from covidnet.errors import CovidnetError
from covidnet.stats import number_metrics
from covidnet.stats.bootstrap import number
from covidnet.stats.metrics import Array
from covidnet.stats.number_metrics import NumberResamples
from covidnet.targets.base import Metric, Target
from covidnet.targets.numeric import Numeric
from covidnet.text import parse_number

_SAMPLES_IN_A_GROUP = 10
_MOST_GROUPS = 20


class Estimate(NamedTuple):
    """A predicted quantity, with the interval that holds it for nine in ten new people."""

    score: float
    low: float
    high: float


class Continuous(Numeric):
    kind = "continuous"
    headline = Metric("mae", "MAE", higher_is_better=False)
    has_classes = False
    cell_dtype = float
    unknown = -math.inf  # since -1 may be a true value, and tables are grouped by their labels, which NaN would upset
    ignores_other_labels = False
    mixed_labels_are_events = True
    allows_rare_classes = False
    loss = "L1Loss"
    prediction_columns = ("low", "high")
    predicts_from_scored = True  # inner scores may have steered the training, and so have errors that are too small
    weighted_headline = staticmethod(number_metrics.mae)

    def __str__(self) -> str:
        return "a quantity"

    @property
    def in_words(self) -> str:
        return "the label is a quantity"

    @property
    def class_names(self) -> None:
        return None

    def cell_of(self, label: float) -> float:
        return float(label)

    def name_of(self, label: float) -> str:
        return f"{label:.12g}"

    def group_name(self, label: float) -> str:
        return "labelled"

    def parse_cell(self, text: str) -> float | None:
        value = parse_number(text)
        return value if math.isfinite(value) else None

    def unknown_cell_error(self, place: str, text: str) -> CovidnetError:
        return CovidnetError(f"{place}: expected a plain number, found '{text}'. Correct the cell, or leave it empty.")

    def labels_in(self, rows: pd.DataFrame) -> Array:
        return rows["label"].to_numpy(float)

    def as_named_in(self, data: DataConfig) -> Target:
        return self

    def describe_labels(self, labels: Iterable[Any]) -> str:
        return f"with a median of {np.median(list(labels)):.4g}"

    def describe_reading(self, cells: Sequence[tuple[str, int, Any]]) -> list[str]:
        """Gives no single value, since this sentence is published."""
        if not cells:
            return []
        _, counts, labels = zip(*cells, strict=True)
        low, high = np.quantile(np.repeat(labels, counts), [0.25, 0.75])
        return [f"{sum(counts)} numbers, half of them from {low:.4g} to {high:.4g}"]

    def groups(self, labels: Array) -> Array:
        """Cuts the labels at their quantiles."""
        count = int(np.clip(len(labels) // _SAMPLES_IN_A_GROUP, 1, _MOST_GROUPS))
        return np.searchsorted(np.quantile(labels, np.arange(1, count) / count), labels)

    def sample_weights(self, labels: Array) -> Array:
        return np.ones(len(labels))

    def batch_shares(self, groups: Array, rule: str) -> Array:
        return np.bincount(groups) / len(groups)

    @property
    def result_columns(self) -> list[str]:
        return ["score", *self.prediction_columns]

    def kind_columns(self, rows: pd.DataFrame) -> dict[str, Any]:
        """The interval's ends are empty until the rows are decided."""
        return {column: rows.get(column, np.nan) for column in self.prediction_columns}

    def rounded(self, scores: Array) -> Array:
        return scores

    def _further_metrics(self, rows: pd.DataFrame, resamples: NumberResamples) -> dict[str, Any]:
        results: dict[str, Any] = {}
        for metric in (number_metrics.rmse, number_metrics.concordance, number_metrics.bias):
            results |= resamples.estimate(metric.__name__, resamples.mean_over("repeat", metric, rows))
        errors = rows["score"] - rows["label"]
        results["limits_of_agreement"] = [number(errors.mean() + side * 1.96 * errors.std()) for side in (-1, 1)]
        with_interval = rows.dropna(subset="low")
        is_held = with_interval["label"].between(with_interval["low"], with_interval["high"]).to_numpy()
        coverage = number_metrics.weighted_means(resamples.weights(with_interval), is_held)[0]
        half_width = (with_interval["high"] - with_interval["score"]).mean()
        return results | resamples.estimate("coverage", coverage) | {"half_width": number(half_width)}

    def learn_predictor(self, inner: pd.DataFrame, challenge: str = "") -> "Interval":
        return Interval(number_metrics.half_width((inner["score"] - inner["label"]).to_numpy(), inner["subject"]))

    def as_prediction(self, score: Array, columns: Mapping[str, Any]) -> Estimate:
        return Estimate(float(score), columns["low"], columns["high"])

    def decide(self, rows: pd.DataFrame, inner: pd.DataFrame, challenge: str = "") -> pd.DataFrame:
        """Also adds the `constant`. Rows that have their interval keep it."""
        rows = self.as_table(rows)
        if rows["low"].isna().all():
            widths = {fold: self.learn_predictor(part).half_width for fold, part in inner.groupby("fold")}
            half_widths = rows["fold"].map(widths).astype(float)
            rows = rows.assign(low=rows["score"] - half_widths, high=rows["score"] + half_widths)
        return self.with_constant(rows, inner)

    def with_margins(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A miss lies outside its interval. Where there is none, it is among the tenth with the largest errors."""
        errors = rows["score"] - rows["label"]
        allowed = (rows["high"] - rows["score"]).fillna(errors.abs().quantile(number_metrics.COVERAGE))
        return rows.assign(
            truth=np.where(errors > 0, "too high", "too low"),
            decision=rows["score"].map("{:.4g}".format),
            is_wrong=errors.abs() > allowed,
            margin=-errors.abs(),
        )


@dataclass(frozen=True)
class Interval:
    half_width: float  # NaN if there were too few subjects to set it

    def __call__(self, scores: Array) -> dict[str, list[Any]]:
        return {"low": (scores - self.half_width).tolist(), "high": (scores + self.half_width).tolist()}

    def as_metadata(self) -> dict[str, Any]:
        return {"half_width": number(self.half_width)}


CONTINUOUS = Continuous(())
