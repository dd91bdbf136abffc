"""What the binary and the multiclass target share. Each class that has a score is judged against the rest."""

import itertools
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from covidnet.stats import metrics
from covidnet.stats.bootstrap import Resamples, mean_defined, number
from covidnet.stats.challenges import CHALLENGES
from covidnet.stats.class_bootstrap import ClassResamples, clipped, narrowest_for_a_rate, spanning
from covidnet.stats.metrics import Array
from covidnet.targets.base import UNKNOWN, Metric, Target

AUC = Metric("auc", "AUC", higher_is_better=True)


class Classification(Target):
    headline = AUC
    cell_dtype: ClassVar[type]

    def cells_of(self, labels: Iterable[int | None]) -> Array:
        cells = [UNKNOWN if label is None or label == UNKNOWN else self.cells[label] for label in labels]
        return np.array(cells, dtype=self.cell_dtype)

    def labels_in(self, rows: pd.DataFrame) -> Array:
        return pd.Index(self.cells).get_indexer(rows["label"])

    @abstractmethod
    def resamples(self, rows: pd.DataFrame, draws: int = 2000) -> ClassResamples: ...

    def headline_draws(self, resamples: Resamples, rows: pd.DataFrame, stem: str = "score") -> Array:
        tables = self.split_by_output(rows, [stem]).values()
        return mean_defined([resamples.mean_over("fold", metrics.weighted_auc, table, stem) for table in tables])

    def headline_value(self, labels: Array, scores: Array) -> float:
        return metrics.mean_auc(labels, self.to_estimator(scores), self.outputs.values())

    def logged_metrics(self, rows: pd.DataFrame) -> dict[str, float]:
        sensitivities = [
            metrics.sensitivity_at(table["label"].to_numpy(), table["score"].to_numpy(), np.ones((len(table), 1)))
            for table in self.split_by_output(rows).values()
        ]
        return {"sensitivity_at_95_specificity": float(mean_defined(sensitivities)[0])}

    def validation_loss(self, labels: Array, scores: Array) -> float:
        """Gives the cross-entropy, in which every class counts the same."""
        losses = -np.log(self.to_estimator(scores)[range(len(labels)), labels].clip(1e-7))
        return float(np.mean([losses[labels == label].mean() for label in set(labels)]))

    def metrics(self, rows: pd.DataFrame, challenge: str = "") -> dict[str, Any]:
        resamples = self.resamples(rows)
        tables = self.split_by_output(rows)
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
            "folds": [
                {
                    "fold": int(fold),
                    "repeat": int(part["repeat"].iloc[0]),
                    "samples": len(part),
                    "auc": number(self.headline_of_fold(part)),
                }
                for fold, part in rows.groupby("fold")
            ],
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

    def _challenge_metrics(self, rows: pd.DataFrame, resamples: ClassResamples, name: str) -> dict[str, Any]:
        challenge, repeats = CHALLENGES[name], []
        for _, part in rows.groupby("repeat"):
            is_of_class = np.array([part["label"] == cell for cell in self.cells])
            is_right = (part["label"] == part["predicted"]).to_numpy()
            weights = resamples.weights(part)
            right = metrics.weighted_sums(is_of_class & is_right, weights)
            repeats.append(challenge.metrics(self.names, right, metrics.weighted_sums(is_of_class, weights)))
        draws = {key: mean_defined([repeat[key] for repeat in repeats]) for key in repeats[0]}
        rates: dict[str, Any] = {"name": name}
        subject_counts = []
        for rate, is_counted in challenge.sides(self.names).items():
            cells = list(itertools.compress(self.cells, is_counted))
            subject_counts.append(rows["subject"][rows["label"].isin(cells)].nunique())
            rates |= resamples.estimate(rate, draws[rate], subjects=subject_counts[-1])
        fewest = min(subject_counts or resamples.counts_by_class)
        return resamples.estimate("challenge_score", draws["score"], subjects=fewest) | {"challenge": rates}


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
