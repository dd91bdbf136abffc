"""Several labels at once. Each has a logit, a score and a threshold, and may be unknown for a sample.

A cell lists the labels that a sample has, and those that are unknown with a question mark: `AS;MR?`, or `none`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from covidnet.config import DataConfig
from covidnet.errors import CovidnetError, examples
from covidnet.label_text import NO_LABELS, class_key, labels_listed_in
from covidnet.stats import metrics
from covidnet.stats.bootstrap import mean_defined
from covidnet.stats.class_bootstrap import ClassResamples, count_subjects
from covidnet.stats.fusion_rules import logit
from covidnet.stats.metrics import Array
from covidnet.targets.base import UNKNOWN, Target
from covidnet.targets.binary import BINARY
from covidnet.targets.classification import Classification, metrics_of_class
from covidnet.targets.named_classes import class_shares, renamed
from covidnet.targets.sample_target import SampleTarget


class Multilabel(Classification):
    kind = "multilabel"
    has_classes = False
    cell_dtype = object
    ignores_other_labels = True
    mixed_labels_are_events = True
    allows_rare_classes = True
    loss = "BCEWithLogitsLoss"
    unfit_losses = BINARY.unfit_losses
    estimator_task = "labels"
    label_dtype = "float32"
    link_name = "sigmoid"
    prediction_columns = ("predicted",)
    scores_add_up_to_one = False

    @property
    def in_words(self) -> str:
        return f"the labels are {self}"

    @property
    def class_names(self) -> list[str]:
        return list(self.names)

    def cell_of(self, label: Sequence[int]) -> str:
        """The names are sorted, so that a cell does not depend on their order."""
        listed = [name if mark == 1 else f"{name}?" for name, mark in zip(self.names, label, strict=True) if mark]
        return ";".join(sorted(listed)) or NO_LABELS

    def parse_cell(self, text: str) -> tuple[int, ...] | None:
        listed = labels_listed_in(text)
        if listed is None:
            return None
        marks = {class_key(name): 1 if is_known else UNKNOWN for name, is_known in listed.items()}
        label = tuple(marks.get(class_key(name), 0) for name in self.names)
        return None if set(label) == {UNKNOWN} else label

    def unknown_cell_error(self, place: str, text: str) -> CovidnetError:
        return CovidnetError(f"{place}: expected some of the labels {self}, with ';' between them, found '{text}'.")

    def labels_in(self, rows: pd.DataFrame) -> Array:
        codes, cells = pd.factorize(rows["label"])
        unknown = (UNKNOWN,) * len(self.names)
        labels = [unknown if cell == UNKNOWN else self.parse_cell(cell) or unknown for cell in cells]
        return np.array(labels, int).reshape(-1, len(self.names))[codes]

    def as_named_in(self, data: DataConfig) -> Target:
        has_columns = data.label and "," in data.label and not data.classes
        return renamed(self, [name.strip() for name in str(data.label).split(",")] if has_columns else data.classes)

    def describe_labels(self, labels: Iterable[Any]) -> str:
        return f"with {len(self.names)} labels"

    def describe_reading(self, cells: Sequence[tuple[str, int, Any]]) -> list[str]:
        parts = []
        for mark, role in ((1, "the labels"), (UNKNOWN, "unknown")):
            counts = {
                name: sum(count for _, count, label in cells if label[index] == mark)
                for index, name in enumerate(self.names)
            }
            if shown := [f"{name} ({count})" for name, count in counts.items() if count or mark == 1]:
                parts.append(f"{examples(shown, 20)} as {role}")
        return parts

    def members_of_classes(self, labels: Array) -> dict[str, Array]:
        return dict(zip(self.names, labels.reshape(-1, len(self.names)).T == 1, strict=True))

    def groups(self, labels: Array) -> Array:
        """A sample is grouped by the rarest label that it has, and the group's number rises with that rarity."""
        counts = (labels == 1).sum(0)
        order = sorted(range(len(self.names)), key=lambda index: (-counts[index], self.names[index]))
        return ((labels[:, order] == 1) * np.arange(1, len(order) + 1)).max(1)

    def sample_weights(self, labels: Array) -> Array:
        """Gives [samples, labels], in which each label's positives count as much as its negatives."""
        return np.where(labels == 1, (labels == 0).sum(0) / (labels == 1).sum(0).clip(min=1), 1.0)

    def batch_shares(self, groups: Array, rule: str) -> Array:
        return class_shares(np.bincount(groups), rule)

    def link(self, logits: Any) -> Any:
        return logits.sigmoid()

    def labels_for_loss(self, labels: Any, logits: Any) -> Any:
        """An unknown label is replaced by the network's own score, at which the loss has no gradient."""
        return labels.where(labels != UNKNOWN, logits.detach().sigmoid())

    def describe_valid_labels(self) -> str:
        return f"{len(self.names)} labels, each from 0 to 1 or {UNKNOWN} if it is unknown,"

    def are_valid_labels(self, labels: Any) -> Any:
        return BINARY.are_valid_labels(labels) | (labels == UNKNOWN)

    def from_estimator(self, values: Array) -> Array:
        return values

    def to_estimator(self, scores: Array) -> Array:
        return scores

    def kind_columns(self, rows: pd.DataFrame) -> dict[str, Any]:
        labels = self.labels_in(rows)
        return dict(zip(self.score_columns("label"), np.where(labels == UNKNOWN, np.nan, labels).T, strict=True))

    @property
    def output_target(self) -> SampleTarget:
        return BINARY

    def split_by_output(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        of_outputs = tuple(f"{stem}:" for stem in (*stems, "label"))
        others = rows[[column for column in rows.columns if not column.startswith(of_outputs)]]
        return {
            name: others.assign(label=labels, **{stem: rows[f"{stem}:{name}"] for stem in stems})
            for name, labels in zip(self.names, self.labels_in(rows).T, strict=True)
        }

    def class_tables(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        return {name: table[table["label"] != UNKNOWN] for name, table in self.split_by_output(rows, stems).items()}

    def join_score_tables(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        indexed = [tables[name].set_index(["track", "repeat", "fold", "id", "subject"]) for name in self.names]
        labels, scores = (pd.concat([table[column] for table in indexed], axis=1) for column in ("label", "score"))
        rows = scores.index.to_frame(index=False).assign(label=self.cells_of(labels.to_numpy()))
        return self.as_table(rows.assign(**self.as_columns(scores.to_numpy())))

    def join_results(self, results: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        return {"classes": dict(results)}

    def apply_fusion(self, stored: dict[str, Any], scores: Array) -> Array:
        return np.stack([rule(scores[:, index]) for index, rule in enumerate(self.fusion_rules(stored))], 1)

    def resamples(self, rows: pd.DataFrame, draws: int = 2000) -> ClassResamples:
        tables = self.class_tables(rows, ()).values()
        return ClassResamples(
            rows, draws, [min(count_subjects(table, 0), count_subjects(table, 1)) for table in tables]
        )

    def headline_value(self, labels: Array, scores: Array) -> float:
        aucs = [np.array(metrics.auc(*known)) for known in _known(labels, scores)]
        return float(mean_defined(aucs))

    def validation_loss(self, labels: Array, scores: Array) -> float:
        return float(np.mean([BINARY.validation_loss(*known) for known in _known(labels, scores) if len(known[0])]))

    def _add_further_metrics(
        self, results: dict[str, Any], rows: pd.DataFrame, resamples: ClassResamples, aucs: Mapping[str, Array]
    ) -> None:
        """The macro F1 is over the labels that some scored sample has."""
        decisions = self.decisions(rows)
        results["classes"], f1_draws = {}, []
        for name, table in self.class_tables(rows).items():
            of_label, rates = metrics_of_class(table, decisions[name][table.index], aucs[name], resamples)
            thresholds = rows.groupby("fold")[f"threshold:{name}"].first().dropna()
            results["classes"][name] = of_label | {"thresholds": thresholds.tolist()}
            if of_label["subjects"]:
                f1_draws.append(rates["f1"])
        macro_f1 = mean_defined(f1_draws or [np.full(1, np.nan)])
        results |= resamples.estimate("macro_f1", macro_f1, subjects=resamples.counts_by_class[1])

    def learn_predictor(self, inner: pd.DataFrame, challenge: str = "") -> "LabelThresholds":
        known = _known(self.labels_in(inner), self.scores_in(inner))
        return LabelThresholds(self, [metrics.threshold_for_f1(*pair) if len(pair[0]) else 0.5 for pair in known])

    def decide(self, rows: pd.DataFrame, inner: pd.DataFrame, challenge: str = "") -> pd.DataFrame:
        """Also adds a column `threshold:<name>` for each label. Rows that have their `predicted` keep it."""
        predicted = np.empty(len(rows), object)
        thresholds = np.empty((len(rows), len(self.names)))
        for fold, places in rows.groupby("fold").indices.items():
            predictor = self.learn_predictor(inner[inner["fold"] == fold])
            predicted[places] = predictor(self.scores_in(rows.iloc[places]))["predicted"]
            thresholds[places] = np.nan if inner.empty and "predicted" in rows else predictor.thresholds
        columns = dict(zip(self.score_columns("threshold"), thresholds.T, strict=True))
        return rows.assign(predicted=rows.get("predicted", predicted), **columns)

    def decisions(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        has_label = self.members_of_classes(self.labels_in(pd.DataFrame({"label": rows["predicted"]})))
        return {name: pd.Series(has, rows.index) for name, has in has_label.items()}

    def as_prediction(self, score: Array, columns: Mapping[str, Any]) -> list[str]:
        marks = self.parse_cell(columns["predicted"]) or ()
        return [name for name, mark in zip(self.names, marks, strict=True) if mark]

    def output_to_explain(self, score: Array, columns: Mapping[str, Any]) -> str:
        """Takes the predicted label with the highest score, or else the one that comes nearest."""
        return max(self.as_prediction(score, columns) or self.names, key=lambda name: score[self.outputs[name]])

    def with_margins(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A sample is judged by the label on which it does worst, which is its `output`."""
        labels, scores = self.labels_in(rows), self.scores_in(rows)
        is_predicted = np.transpose(list(self.decisions(rows).values()))
        distances = np.abs(logit(scores) - logit(rows[self.score_columns("threshold")].fillna(0.5).to_numpy()))
        is_wrong = (labels != UNKNOWN) & (labels != is_predicted)
        margins = np.where(labels == UNKNOWN, np.inf, np.where(is_wrong, -distances, distances))
        worst = margins.argmin(1)
        return rows.assign(
            truth=self.cells_of(labels.clip(min=0)),
            decision=rows["predicted"],
            is_wrong=is_wrong.any(1),
            margin=margins.min(1),
            output=np.array(self.names)[worst],
            score=scores[range(len(rows)), worst],
        )


@dataclass(frozen=True)
class LabelThresholds:
    """A label is predicted if its score reaches its threshold."""

    target: Multilabel
    thresholds: list[float]

    def __call__(self, scores: Array) -> dict[str, list[Any]]:
        return {"predicted": self.target.cells_of((scores >= self.thresholds).astype(int)).tolist()}

    def as_metadata(self) -> dict[str, Any]:
        return {"label_thresholds": self.thresholds}


def _known(labels: Array, scores: Array) -> list[tuple[Array, Array]]:
    """Gives, for each label, its values and scores among the samples for which it is known."""
    return [
        (column[column != UNKNOWN], of_label[column != UNKNOWN])
        for column, of_label in zip(labels.T, scores.T, strict=True)
    ]
