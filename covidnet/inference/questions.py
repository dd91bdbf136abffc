"""What is asked of each score: whether it is usable, its prediction, its decision at a rate, and its probability."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from covidnet.inference.calibrations import Calibrations
from covidnet.inference.model_set import ModelSet
from covidnet.inference.scoring import ScoredSample, Scorer
from covidnet.inference.thresholds import Thresholds
from covidnet.stats.operating_points import OperatingPoint, WantedRate
from covidnet.targets.probabilities import Prevalence, probability_columns

_Row = tuple[ScoredSample, str]  # a sample on a track


class Questions:
    def __init__(self, model_set: ModelSet, wanted_rate: WantedRate | None, prevalence: Prevalence | None) -> None:
        self._target = model_set.target
        self._wanted_rate = wanted_rate
        self._prevalence = prevalence
        self._thresholds = Thresholds(model_set) if wanted_rate else None
        stored = self._thresholds.stored if self._thresholds else None
        self._calibrations = None if prevalence is None else Calibrations(model_set, stored)

    def require_answers(self, track: str, modalities: Collection[str]) -> None:
        """Raises if the run has too few held-out people with these sounds."""
        if self._thresholds and self._wanted_rate:
            self._thresholds.for_each_output(self._wanted_rate, track, modalities)
        if self._calibrations and self._prevalence is not None:
            self._calibrations.at(self._prevalence, track, modalities)

    def answers(self, scorer: Scorer, rows: Sequence[_Row]) -> tuple[pd.DataFrame, dict[str, OperatingPoint]]:
        """Gives the table of `predict`, and the thresholds that were used, by their names."""
        table = scorer.table(rows)
        reasons = [scorer.reasons(*row) for row in rows]
        is_usable = np.array([not row_reasons for row_reasons in reasons], bool)
        for column in self._target.prediction_columns:
            table[column] = [value if usable else None for value, usable in zip(table[column], is_usable, strict=True)]
        if self._calibrations and self._prevalence is not None:
            columns = probability_columns(self._target)
            chances = np.array([self._calibrations.of_sample(self._prevalence, *row) for row in rows])
            table[columns] = np.where(is_usable[:, None], chances.reshape(-1, len(columns)), np.nan)
        operating_points = {}
        if self._thresholds and self._wanted_rate:
            operating_points = _add_decisions(table, rows, self._thresholds, self._wanted_rate, is_usable)
        if scorer.check:
            can_check = not scorer.checker.missing_summary
            value_if_usable = 1 if can_check else np.nan
            reason_if_usable = "" if can_check else "not checked"
            table["usable"] = [value_if_usable if usable else 0 for usable in is_usable]
            table["reason"] = ["; ".join(row_reasons) or reason_if_usable for row_reasons in reasons]
        return table, operating_points


def _add_decisions(
    table: pd.DataFrame, rows: Sequence[_Row], thresholds: Thresholds, wanted_rate: WantedRate, is_usable: np.ndarray
) -> dict[str, OperatingPoint]:
    """Adds a column of decisions for each column of scores, and returns the thresholds by their names."""
    target = thresholds.model_set.target
    names = [thresholds.model_set.name_of_score(track, entry.modalities) for entry, track in rows]
    points_by_name = {
        name: thresholds.for_each_output(wanted_rate, track, entry.modalities)
        for name, (entry, track) in zip(names, rows, strict=True)
    }
    used: dict[str, OperatingPoint] = {}
    columns = zip(target.outputs, target.score_columns(), target.score_columns("decision"), strict=True)
    for output, score, decision in columns:
        points = {name: by_output[output] for name, by_output in points_by_name.items() if output in by_output}
        values = np.array([points[name].value if name in points else np.nan for name in names])
        table[decision] = (table[score] >= values).astype(int).where(np.isfinite(values) & is_usable)
        used |= {f"{name}, {output}" if output else name: point for name, point in points.items()}
    return used
