"""One of several named classes. Each class has a logit and a score, and tables hold its name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.stats import metrics
from covidnet.stats.bootstrap import mean_defined
from covidnet.stats.class_bootstrap import ClassResamples, count_subjects, spanning
from covidnet.stats.fusion_rules import as_probabilities, logit
from covidnet.stats.metrics import Array
from covidnet.stats.operating_points import rate_draws
from covidnet.targets.base import UNKNOWN
from covidnet.targets.binary import BINARY
from covidnet.targets.class_choice import ClassChoice
from covidnet.targets.classification import Classification, metrics_of_class
from covidnet.targets.named_classes import NamedClasses
from covidnet.targets.sample_target import SampleTarget


class Multiclass(NamedClasses, Classification):
    kind = "multiclass"
    loss = "CrossEntropyLoss"
    unfit_losses = ("BCEWithLogitsLoss", "NLLLoss", "BCELoss")
    label_dtype = "int64"
    link_name = "softmax"
    scores_add_up_to_one = True

    @property
    def keys_to_read_it(self) -> list[str]:
        return ["data.classes=all"]

    def link(self, logits: Any) -> Any:
        return logits.softmax(-1)

    def are_valid_labels(self, labels: Any) -> Any:
        return (labels >= 0) & (labels < len(self.names)) & (labels % 1 == 0)

    def from_estimator(self, values: Array) -> Array:
        return values

    def to_estimator(self, scores: Array) -> Array:
        return scores

    @property
    def output_target(self) -> SampleTarget:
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
        return ClassResamples(rows, draws, [count_subjects(rows, name) for name in self.names])

    def _add_further_metrics(
        self, results: dict[str, Any], rows: pd.DataFrame, resamples: ClassResamples, aucs: Mapping[str, Array]
    ) -> None:
        """A mean is over the classes that have scored samples."""
        classes, recalls = {}, []
        for name, table in self.split_by_output(rows).items():
            classes[name], rates = metrics_of_class(table, table["predicted"] == name, aucs[name], resamples)
            recalls.append(rates["recall"])
        subjects, typical_class = resamples.counts_by_class
        marked = rows.assign(label=rows["label"] == rows["predicted"])
        accuracy = resamples.mean_over("repeat", _share_right, marked, "label")
        results |= resamples.estimate("accuracy", accuracy, subjects=subjects)
        balanced = mean_defined(recalls)
        results |= resamples.estimate("balanced_accuracy", balanced, subjects=typical_class)
        if resamples.has_small_class:  # whose recall hardly varies when its few people are drawn again
            ends = np.quantile(rate_draws(balanced[0], typical_class, np.random.default_rng(0)), [0.025, 0.975])
            results["balanced_accuracy_ci"] = spanning(results["balanced_accuracy_ci"], ends)
        results["confusion"] = self.confusion(rows)
        results["classes"] = classes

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

    def decisions(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        return {name: rows["predicted"] == name for name in self.names}

    def output_to_explain(self, score: Array, columns: Mapping[str, Any]) -> str:
        return columns["predicted"]

    def with_margins(self, rows: pd.DataFrame) -> pd.DataFrame:
        scores = self.scores_in(rows)
        is_true_class = self.labels_in(rows)[:, None] == np.arange(len(self.names))
        best_other = np.where(is_true_class, 0, scores).max(1)
        return rows.assign(
            truth=rows["label"],
            decision=rows["predicted"],
            is_wrong=rows["label"] != rows["predicted"],
            margin=logit(scores[is_true_class]) - logit(best_other),
            output=rows["label"],
            score=scores[is_true_class],
        )


def _share_right(is_right: Array, _: Array, weights: Array) -> Array:
    return metrics.ratio(*metrics.weighted_sums(np.array([is_right, np.ones(len(is_right))]), weights))
