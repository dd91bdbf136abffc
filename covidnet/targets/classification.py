"""What the binary, multiclass and multilabel targets share. Each class that has a score is judged against the rest."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.stats import metrics
from covidnet.stats.bootstrap import Resamples, mean_defined, number
from covidnet.stats.challenges import CHALLENGES
from covidnet.stats.class_bootstrap import ClassResamples, clipped, narrowest_for_a_rate, spanning
from covidnet.stats.fusion_rules import Rule, learn, learn_adaptive
from covidnet.stats.metrics import Array
from covidnet.targets.base import Metric, fold_entries
from covidnet.targets.sample_target import SampleTarget

AUC = Metric("auc", "AUC", higher_is_better=True)


class Classification(SampleTarget):
    headline = AUC

    def from_batch(self, labels: Array) -> Array:
        return np.floor(labels + 0.5).astype(int)  # a soft label counts as the nearer class

    def describe_valid_labels(self) -> str:
        return f"a label from 0 to {len(self.names) - 1}"

    def class_tables(self, rows: pd.DataFrame, stems: Sequence[str] = ("score",)) -> dict[str, pd.DataFrame]:
        return self.split_by_output(rows, stems)

    @abstractmethod
    def decisions(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        """Tells for each output which of the rows from `decide` are predicted to have it."""

    def learn_fusion(self, method: str, weights: list[float], scores: Array, labels: Array, subjects: int) -> Rule:
        return learn(method, weights, scores, labels)

    def learn_adaptive_fusion(
        self, members: Sequence[tuple[str, str]], scores: Array, labels: Array, subjects: int, track: str | None
    ) -> Rule:
        return learn_adaptive(members, scores, labels, subjects, track)

    @abstractmethod
    def resamples(self, rows: pd.DataFrame, draws: int = 2000) -> ClassResamples: ...

    def headline_draws(self, resamples: Resamples, rows: pd.DataFrame, stem: str = "score") -> Array:
        tables = self.class_tables(rows, [stem]).values()
        return mean_defined([resamples.mean_over("fold", metrics.weighted_auc, table, stem) for table in tables])

    def headline_value(self, labels: Array, scores: Array) -> float:
        return metrics.mean_auc(labels, self.to_estimator(scores), self.outputs.values())

    def logged_metrics(self, rows: pd.DataFrame) -> dict[str, float]:
        sensitivities = [
            metrics.sensitivity_at(table["label"].to_numpy(), table["score"].to_numpy(), np.ones((len(table), 1)))
            for table in self.class_tables(rows).values()
        ]
        return {"sensitivity_at_95_specificity": float(mean_defined(sensitivities)[0])}

    def validation_loss(self, labels: Array, scores: Array) -> float:
        """Gives the cross-entropy, in which every class counts the same."""
        losses = -np.log(self.to_estimator(scores)[range(len(labels)), labels].clip(1e-7))
        return float(np.mean([losses[labels == label].mean() for label in set(labels)]))

    def metrics(self, rows: pd.DataFrame, challenge: str = "") -> dict[str, Any]:
        resamples = self.resamples(rows)
        tables = self.class_tables(rows)
        aucs = {name: resamples.auc(table) for name, table in tables.items()}
        pooled, sensitivity = (
            mean_defined([resamples.mean_over("repeat", metric, table) for table in tables.values()])
            for metric in (metrics.weighted_auc, metrics.sensitivity_at)
        )
        results = {
            "target": self.kind,
            **resamples.estimate("auc", mean_defined(list(aucs.values()))),
            **resamples.estimate("auc_pooled", pooled),
            **resamples.estimate("sensitivity_at_95_specificity", sensitivity, subjects=min(resamples.counts_by_class)),
            "samples": rows["id"].nunique(),
            "subjects": len(resamples.subjects),
            "folds": fold_entries(self, rows),
        }
        self._add_further_metrics(results, rows, resamples, aucs)
        if challenge:
            results |= self._challenge_metrics(rows, resamples, challenge)
        return results

    @abstractmethod
    def _add_further_metrics(
        self, results: dict[str, Any], rows: pd.DataFrame, resamples: ClassResamples, aucs: Mapping[str, Array]
    ) -> None:
        """Adds the metrics that only this kind has. `aucs` are the draws of each output's AUC."""

    def add_predictive_values(self, metrics: dict[str, Any], rows: pd.DataFrame, prevalences: Iterable[float]) -> None:
        wanted = sorted(set(prevalences))
        decisions = self.decisions(rows)
        for name, table in self.class_tables(rows).items():
            resamples = ClassResamples(table)
            rates = resamples.decision_metrics(table, decisions[name][table.index])
            metrics["classes"][name]["predictive_values"] = predictive_values(resamples, rates, wanted)

    def _challenge_metrics(self, rows: pd.DataFrame, resamples: ClassResamples, name: str) -> dict[str, Any]:
        challenge, repeats = CHALLENGES[name], []
        for _, part in rows.groupby("repeat"):
            is_of_class = np.array(list(self.members_of_classes(self.labels_in(part)).values()))
            is_right = (part["label"] == part["predicted"]).to_numpy()
            weights = resamples.weights(part)
            right = metrics.weighted_sums(is_of_class & is_right, weights)
            repeats.append(challenge.metrics(self.names, right, metrics.weighted_sums(is_of_class, weights)))
        draws = {key: mean_defined([repeat[key] for repeat in repeats]) for key in repeats[0]}
        rates: dict[str, Any] = {"name": name}
        subject_counts = []
        for rate, is_counted in challenge.sides(self.names).items():
            cells = self.cells_of(np.flatnonzero(is_counted))
            subject_counts.append(rows["subject"][rows["label"].isin(cells)].nunique())
            rates |= resamples.estimate(rate, draws[rate], subjects=subject_counts[-1])
        fewest = min(subject_counts or resamples.counts_by_class)
        return resamples.estimate("challenge_score", draws["score"], subjects=fewest) | {"challenge": rates}


def metrics_of_class(
    rows: pd.DataFrame, is_predicted: pd.Series, auc_draws: Array, shared: ClassResamples
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Gives a class's metrics against the rest, and the draws of its rates, which are `shared` by all classes."""
    resamples = ClassResamples(rows)
    others, subjects = resamples.counts_by_class
    rates = shared.decision_metrics(rows, is_predicted)
    results = {"samples": rows["id"][rows["label"] == 1].nunique(), "subjects": subjects}
    results |= resamples.estimate("auc", auc_draws)
    predicted = rows["subject"][is_predicted].nunique()
    for rate, count in (("recall", subjects), ("specificity", others), ("precision", predicted), ("f1", subjects)):
        results |= resamples.estimate(rate, rates[rate], subjects=count)
    return results, rates


def predictive_values(
    resamples: ClassResamples, rates: Mapping[str, Array], prevalences: Iterable[float]
) -> list[dict[str, Any]]:
    """Gives the PPV and the NPV at each prevalence, from the draws of the `recall` and the `specificity`.

    A few more false alarms change these values greatly, so it is the two rates that allow for unseen people.
    """
    negatives, positives = resamples.counts_by_class
    recall_ends = np.array(narrowest_for_a_rate(rates["recall"][0], positives))
    specificity_ends = np.array(narrowest_for_a_rate(rates["specificity"][0], negatives))
    entries = []
    for prevalence in prevalences:
        entry: dict[str, Any] = {"prevalence": prevalence}
        draws = metrics.predictive_values(rates["recall"], rates["specificity"], prevalence)
        ends = metrics.predictive_values(recall_ends, specificity_ends, prevalence)
        for name, values, narrowest in zip(("ppv", "npv"), draws, ends, strict=True):
            entry[name] = number(values[0])
            entry[f"{name}_ci"] = spanning(clipped(resamples.percentiles(values)), narrowest)
        entries.append(entry)
    return entries
