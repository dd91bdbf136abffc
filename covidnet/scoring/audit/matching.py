"""AUC over only those pairs of a case and a control that are alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.scoring.bootstrap import Resamples, estimate, mean_defined
from covidnet.scoring.metrics import Array, ratio

LEAST_PER_CLASS = 10


def matched_auc(rows: pd.DataFrame, criteria: Sequence[tuple[Array, bool]], resamples: Resamples) -> dict[str, Any]:
    """Pairs lie in one fold, agree in each category, and are within a caliper in the rank of each number.

    A criterion is a value for each row, and whether it is a category.
    `rows` also has the confounder's own guesses, under `shortcut`; their matched AUC shows what is left of it.
    """
    samples = rows["id"].nunique()
    caliper = float(np.clip(12 / samples, 0.01, 0.05))
    table = np.stack([_places(values, is_category) for values, is_category in criteria], 1)
    kept = np.zeros(len(rows), dtype=bool)
    own: dict[str, list[Array]] = {"score": [], "shortcut": []}
    labels, folds = rows["label"].to_numpy(), rows["fold"].to_numpy()
    for repeat in rows["repeat"].unique():
        wins: dict[str, Any] = dict.fromkeys(own, 0)
        pairs: Any = 0
        for fold in np.unique(folds[rows["repeat"] == repeat]):
            cases, controls = (np.flatnonzero((folds == fold) & (labels == label)) for label in (1, 0))
            alike = np.ones((len(cases), len(controls)), dtype=bool)
            for values in table.T:
                alike &= np.abs(values[cases, None] - values[controls]) <= caliper
            kept[cases[alike.any(1)]] = kept[controls[alike.any(0)]] = True
            left, right = (resamples.weights(rows.iloc[side]).astype(np.float32) for side in (cases, controls))
            pairs = pairs + ((alike @ right) * left).sum(0, dtype=np.float64)
            for name in own:
                values = rows[name].to_numpy()
                outcome = alike * (np.sign(values[cases, None] - values[controls]).astype(np.float32) + 1) / 2
                wins[name] = wins[name] + ((outcome @ right) * left).sum(0, dtype=np.float64)
        for name in own:
            own[name].append(ratio(wins[name], pairs))
    remaining = rows[kept].drop_duplicates("id")
    counts = {"samples": len(remaining), "of": samples, "positive": int(remaining["label"].sum())}
    if min(remaining["subject"][remaining["label"] == label].nunique() for label in (0, 1)) < LEAST_PER_CLASS:
        return counts | {"auc": None, "auc_ci": None, "confounder_auc": None}
    return (
        counts
        | estimate("auc", mean_defined(own["score"]))
        | {"confounder_auc": float(mean_defined(own["shortcut"])[0])}
    )


def _places(values: Array, is_category: bool) -> Array:
    """Codes differ by 1 or more, which is past any caliper. A blank is like other blanks only."""
    return values if is_category else pd.Series(values).rank(pct=True).fillna(-1).to_numpy()
