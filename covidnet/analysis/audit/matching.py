"""AUC between cases and controls that are alike in a confounder."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.audit.overlap import overlap_weights
from covidnet.stats.bootstrap import group_indices
from covidnet.stats.class_bootstrap import ClassResamples
from covidnet.stats.metrics import Array, ratio, wins_and_pairs

LEAST_PER_CLASS = 10


def matched_auc(
    rows: pd.DataFrame, criteria: Sequence[tuple[Array, bool]], resamples: ClassResamples
) -> dict[str, Any]:
    """Computes the AUC over pairs that lie in one fold and agree in each category.

    A criterion is a value for each row, and whether it is a category. In numbers, the classes are weighted to match.
    `rows` also has the confounder's own guesses, under `shortcut`; their matched AUC shows what is left of it.
    """
    numbers = [values for values, is_category in criteria if not is_category]
    # A blank is like other blanks only.
    categories = [values if is_category else np.isnan(values) for values, is_category in criteria]
    rows = rows.assign(cell=rows.groupby(["fold", *categories]).ngroup(), weight=0.0)
    for _, repeat in rows.groupby("repeat"):
        repeat_numbers = [values[repeat.index] for values in numbers]
        rows.loc[repeat.index, "weight"] = overlap_weights(
            repeat["label"].to_numpy(), repeat["cell"].to_numpy(), repeat_numbers
        )
    kept = rows[rows["weight"] > 0]
    negative, positive = (_effective_count(kept[kept["label"] == label], "id") for label in (0, 1))
    counts = {"samples": negative + positive, "of": rows["id"].nunique(), "positive": positive}
    # Where the classes lie wholly apart all weights are tiny, which the effective count alone would not show.
    overlap = kept[_in_common_range([values[kept.index] for values in numbers], kept["label"].to_numpy())]
    controls, cases = (_effective_count(overlap[overlap["label"] == label], "subject") for label in (0, 1))
    if min(controls, cases) < LEAST_PER_CLASS:
        return counts | {"auc": None, "auc_ci": None, "confounder_auc": None}
    system, confounder = (_auc_within_cells(kept, column, resamples) for column in ("score", "shortcut"))
    if numbers:
        system = _correct_for_imbalance(system, confounder)
    return (
        counts
        | resamples.estimate("auc", system, subjects=(controls, cases))
        | {"confounder_auc": float(confounder[0])}
    )


def _in_common_range(numbers: list[Array], labels: Array) -> Array:
    inside = np.ones(len(labels), dtype=bool)
    for values in numbers:
        blank = np.isnan(values)
        classes = [values[~blank & (labels == label)] for label in (0, 1)]
        low = max(class_values.min(initial=np.inf) for class_values in classes)
        high = min(class_values.max(initial=-np.inf) for class_values in classes)
        inside &= blank | ((values >= low) & (values <= high))
    return inside


def _correct_for_imbalance(system: Array, confounder: Array) -> Array:
    """Takes out what the AUC owes to the imbalance that is left, which is large in a draw, as the weights are fixed."""
    imbalance = confounder - 0.5
    defined = np.isfinite(system + imbalance)
    if imbalance[defined].std() < 1e-6:
        return system
    return system - np.polyfit(imbalance[defined], system[defined], 1)[0] * imbalance


def _effective_count(rows: pd.DataFrame, unit: str) -> int:
    """Counts how many units of equal weight would say as much: Kish's effective sample size."""
    weights = rows.groupby(unit)["weight"].mean()
    return round(weights.sum() ** 2 / (weights**2).sum()) if len(rows) else 0


def _auc_within_cells(rows: pd.DataFrame, column: str, resamples: ClassResamples) -> Array:
    """Gives the draws of the AUC. Each fold is weighted by its pairs, and by the same number in every draw."""
    labels, values, cells = (rows[name].to_numpy() for name in ("label", column, "cell"))
    weights = rows[["weight"]].to_numpy(np.float32)
    aucs, sizes = [], []
    for fold, drawn in resamples.split(rows, "fold"):
        totals = np.zeros((2, drawn.shape[1]))
        for cell in group_indices(cells[fold]):
            part = fold[cell]
            totals += wins_and_pairs(labels[part], values[part], drawn[cell] * weights[part])
        wins, pairs = totals
        aucs.append(ratio(wins, pairs))
        sizes.append(pairs[0])
    return ratio(np.array(sizes) @ np.nan_to_num(aucs), np.array(sizes) @ np.isfinite(aucs))
