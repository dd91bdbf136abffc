"""The plots of a quantity or a grade. Their rows have numbers under both `label` and `score`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from covidnet.report.plots import BLUE, COLOURS, GREY, ORANGE, drawing

_MOST_POINTS = 3000


def scatter(rows: pd.DataFrame) -> Figure:
    with drawing(layout="constrained") as figure:
        axes = figure.add_subplot(title="Predicted against true", xlabel="True", ylabel="Predicted")
        ends = [rows[["label", "score"]].min(axis=None), rows[["label", "score"]].max(axis=None)]
        axes.plot(ends, ends, ":", color=GREY, linewidth=1)
        axes.plot("label", "score", "o", data=_thinned(rows), **_point_style(rows))
    return figure


def bland_altman(rows: pd.DataFrame, bias: float, limits: Sequence[float | None]) -> Figure:
    """Draws each difference against the mean of its two values, with the bias and the limits of agreement."""
    shown = _thinned(rows)
    with drawing(layout="constrained") as figure:
        axes = figure.add_subplot(title="Bland and Altman", xlabel="Mean of the two", ylabel="Predicted less true")
        axes.plot((shown["score"] + shown["label"]) / 2, shown["score"] - shown["label"], "o", **_point_style(rows))
        axes.axhline(bias, color=ORANGE, linewidth=1, label="bias")
        for index, limit in enumerate(limit for limit in limits if limit is not None):
            axes.axhline(limit, color=ORANGE, linewidth=1, linestyle="--", label="" if index else "95% limits")
        axes.legend(loc="best")
    return figure


def scores_by_grade(rows: pd.DataFrame, grades: Mapping[int, str]) -> Figure:
    """Draws each true grade's scores as a box. `grades` has the name of each number."""
    present = {number: name[:24] for number, name in grades.items() if (rows["label"] == number).any()}
    with drawing(layout="constrained") as figure:
        axes = figure.add_subplot(title="Scores by grade", xlabel="True", ylabel="Score")
        scores = [rows["score"][rows["label"] == number] for number in present]
        style: dict[str, Any] = {"medianprops": {"color": ORANGE}, "flierprops": {"markersize": 2}}
        axes.boxplot(scores, positions=list(present), tick_labels=list(present.values()), **style)
        axes.plot(list(grades), list(grades), ":", color=GREY, linewidth=1)
    return figure


def error_curves(systems: Mapping[str, pd.DataFrame]) -> Figure:
    with drawing(layout="constrained") as figure:
        axes = figure.add_subplot(title="Errors", xlabel="Absolute error", ylabel="Share of the samples within it")
        for index, (name, rows) in enumerate(systems.items()):
            errors = np.abs(rows["score"] - rows["label"])
            axes.ecdf(errors, color=COLOURS[index % len(COLOURS)], label=name[:34])
        axes.legend(loc="lower right")
    return figure


def _thinned(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[:: 1 + len(rows) // _MOST_POINTS]


def _point_style(rows: pd.DataFrame) -> dict[str, Any]:
    return {"color": BLUE, "markersize": 3, "markeredgewidth": 0, "alpha": 0.7 if len(rows) < 300 else 0.35}
