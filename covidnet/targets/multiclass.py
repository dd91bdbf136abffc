"""One of several named classes. Each class has a logit and a score, and tables hold its name."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.config import DataConfig
from covidnet.errors import CovidnetError
from covidnet.label_text import class_key
from covidnet.stats import metrics
from covidnet.stats.bootstrap import mean_defined
from covidnet.stats.class_bootstrap import ClassResamples, spanning
from covidnet.stats.fusion_rules import as_probabilities, logit
from covidnet.stats.metrics import Array
from covidnet.stats.operating_points import rate_draws
from covidnet.targets.base import UNKNOWN, Target
from covidnet.targets.binary import BINARY
from covidnet.targets.class_choice import ClassChoice
from covidnet.targets.classification import Classification, predictive_values

ALL_CLASSES = ["all"]
"""The value of `data.classes` that takes each of the label's values for a class."""

_HIGHEST_WEIGHT = 10  # a recording of a rare class counts for no more than so many of the commonest class


class Multiclass(Classification):
    kind = "multiclass"
    cell_dtype = object
    ignores_other_labels = True  # a corpus may have classes that were not trained on
    mixed_labels_are_events = True
    allows_rare_classes = True
    loss = "CrossEntropyLoss"
    label_dtype = "int64"
    link_name = "softmax"
    prediction_columns = ("predicted",)
    scores_add_up_to_one = True

    @property
    def class_names(self) -> list[str]:
        return list(self.names)

    @property
    def cells(self) -> Sequence[str]:
        return self.names

    def parse_cell(self, text: str) -> int | None:
        return next((label for label, name in enumerate(self.names) if class_key(name) == class_key(text)), None)

    def unknown_cell_error(self, place: str, text: str) -> CovidnetError:
        return CovidnetError(
            f"{place}: '{text}' is none of the classes that have a score ({self}). Correct the cell, or leave it empty."
        )

    def as_named_in(self, data: DataConfig) -> Target:
        if data.positive or data.negative:
            raise CovidnetError(f"data.positive and data.negative do not suit a run of the classes {self}.")
        if data.classes is None or data.classes == ALL_CLASSES:
            return self
        labels = list(map(self.parse_cell, data.classes))
        if None not in labels and len(set(labels)) == len(self.names):
            return self
        has_one_name_each = len(labels) == len(set(map(class_key, data.classes))) == len(self.names)
        if not has_one_name_each or any(label not in (None, place) for place, label in enumerate(labels)):
            raise CovidnetError(
                f"data.classes: expected this corpus's name for each of the run's classes, in their order: {self}. "
                "To test on only some of them, use data.filter."
            )
        return Multiclass(tuple(data.classes))

    def describe_labels(self, labels: Iterable[int | None]) -> str:
        return f"in {len(set(labels))} classes"

    def role_of(self, label: int) -> str:
        return "as the classes"

    def strata(self, subjects_by_label: Mapping[int, int]) -> dict[int, int]:
        """The number rises with a class's rarity, so that the order of `data.classes` changes no fold."""
        order = sorted(range(len(self.names)), key=lambda label: (-subjects_by_label.get(label, 0), self.names[label]))
        return {label: rank for rank, label in enumerate(order)}

    def sample_weights(self, labels: Array) -> Array:
        return self._class_weights(labels)[labels]

    def batch_shares(self, labels: Array, rule: str) -> Array:
        counts = np.bincount(labels, minlength=len(self.names))
        totals = np.sqrt(counts) if rule == "square_root" else self._class_weights(labels) * counts
        return totals / totals.sum()

    def _class_weights(self, labels: Array) -> Array:
        """Makes the classes count the same, unless one is very rare."""
        counts = np.bincount(labels, minlength=len(self.names))
        return np.minimum(counts.max() / counts.clip(min=1), _HIGHEST_WEIGHT)

    @property
    def outputs(self) -> dict[str, int]:
        return {name: label for label, name in enumerate(self.names)}

    @property
    def output_shape(self) -> tuple[int, ...]:
        return (len(self.names),)

    def link(self, logits: Any) -> Any:
        return logits.softmax(-1)

    def are_valid_labels(self, labels: Any) -> Any:
        return (labels >= 0) & (labels < len(self.names)) & (labels % 1 == 0)

    def from_estimator(self, values: Array) -> Array:
        return values

    def to_estimator(self, scores: Array) -> Array:
        return scores

    @property
    def output_target(self) -> Target:
        return BINARY

    def split_by_output(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        """Each class stands against the rest."""
        cells = rows["label"].to_numpy()
        other_columns = rows.drop(columns=[column for stem in stems for column in self.score_columns(stem)])
        return {
            name: other_columns.assign(
                label=np.where(cells == UNKNOWN, UNKNOWN, cells == name),
                **{stem: rows[f"{stem}:{name}"] for stem in stems},
            )
            for name in self.names
        }

    def join_score_tables(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        indexed = [tables[name].set_index(["track", "repeat", "fold", "id", "subject"]) for name in self.names]
        is_of_class = pd.concat([table["label"] for table in indexed], axis=1).to_numpy() == 1
        scores = pd.concat([table["score"] for table in indexed], axis=1)
        labels = np.where(is_of_class.any(1), is_of_class.argmax(1), UNKNOWN)
        return scores.index.to_frame(index=False).assign(
            label=self.cells_of(labels), **self.as_columns(as_probabilities(scores.to_numpy()))
        )

    def join_results(self, results: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        return {"classes": dict(results)}

    def apply_fusion(self, stored: dict[str, Any], scores: Array) -> Array:
        fused = [rule(scores[:, label]) for label, rule in enumerate(self.fusion_rules(stored))]
        return as_probabilities(np.stack(fused, 1))

    def resamples(self, rows: pd.DataFrame, draws: int = 2000) -> ClassResamples:
        return ClassResamples(rows, draws, self.names)

    def _add_further_metrics(
        self, results: dict[str, Any], rows: pd.DataFrame, resamples: ClassResamples, aucs: Mapping[str, Array]
    ) -> None:
        """A mean is over the classes that have scored samples."""
        classes, recalls = {}, []
        for name, table in self.split_by_output(rows).items():
            classes[name], recall = _metrics_of_class(name, table, aucs[name])
            recalls.append(recall)
        subjects, typical_class = resamples.counts_by_class
        marked = rows.assign(label=rows["label"] == rows["predicted"])
        accuracy = resamples.mean_over("repeat", _share_right, marked, "label")
        results |= resamples.estimate("accuracy", accuracy, subjects=subjects)
        balanced = mean_defined(recalls)
        results |= resamples.estimate("balanced_accuracy", balanced, subjects=typical_class)
        if resamples.has_small_class:  # whose recall hardly varies when its few people are drawn again
            ends = np.quantile(rate_draws(balanced[0], typical_class, np.random.default_rng(0)), [0.025, 0.975])
            results["balanced_accuracy_ci"] = spanning(results["balanced_accuracy_ci"], ends)
        confusion = pd.crosstab(rows["label"].to_numpy(), rows["predicted"].to_numpy())
        results["confusion"] = confusion.reindex(self.names, columns=self.names, fill_value=0).to_numpy().tolist()
        results["classes"] = classes

    def add_predictive_values(self, metrics: dict[str, Any], rows: pd.DataFrame, prevalences: Iterable[float]) -> None:
        wanted = sorted(set(prevalences))
        for name, table in self.split_by_output(rows).items():
            resamples = ClassResamples(table)
            rates = resamples.decision_metrics(table, table["predicted"] == name)
            metrics["classes"][name]["predictive_values"] = predictive_values(resamples, rates, wanted)

    def learn_predictor(self, inner: pd.DataFrame, challenge: str = "") -> ClassChoice:
        return ClassChoice.learn(self.names, self.labels_in(inner), self.scores_in(inner), inner["subject"], challenge)

    def decide(self, rows: pd.DataFrame, inner: pd.DataFrame, challenge: str = "") -> pd.DataFrame:
        """Rows that have their `predicted` keep it."""
        if "predicted" in rows:
            return rows
        predicted = np.empty(len(rows), object)
        for fold, places in rows.groupby("fold").indices.items():
            predictor = self.learn_predictor(inner[inner["fold"] == fold], challenge)
            predicted[places] = predictor(self.scores_in(rows.iloc[places]))["predicted"]
        return rows.assign(predicted=predicted)

    def with_margins(self, rows: pd.DataFrame) -> pd.DataFrame:
        scores = self.scores_in(rows)
        is_true_class = self.labels_in(rows)[:, None] == np.arange(len(self.names))
        best_other = np.where(is_true_class, 0, scores).max(1)
        return rows.assign(score=scores[is_true_class], margin=logit(scores[is_true_class]) - logit(best_other))


def _metrics_of_class(name: str, rows: pd.DataFrame, auc_draws: Array) -> tuple[dict[str, Any], Array]:
    """Gives a class's metrics against the rest, and the draws of its recall. All classes share their draws."""
    resamples = ClassResamples(rows)
    others, subjects = resamples.counts_by_class
    is_predicted = rows["predicted"] == name
    rates = resamples.decision_metrics(rows, is_predicted)
    results = {"samples": rows["id"][rows["label"] == 1].nunique(), "subjects": subjects}
    results |= resamples.estimate("auc", auc_draws)
    predicted = rows["subject"][is_predicted].nunique()
    for rate, count in (("recall", subjects), ("specificity", others), ("precision", predicted), ("f1", subjects)):
        results |= resamples.estimate(rate, rates[rate], subjects=count)
    return results, rates["recall"]


def _share_right(is_right: Array, _: Array, weights: Array) -> Array:
    return metrics.ratio(*metrics.weighted_sums(np.array([is_right, np.ones(len(is_right))]), weights))
