"""The plots, drawn without pyplot so that no window or global state is involved."""

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from covidnet.stats import metrics
from covidnet.stats.bootstrap import leaves_one_out
from covidnet.targets import Metric

# Told apart with any kind of colour vision.
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#8a919b"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")

_SQUARE = (3.4, 3.2)
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # users' names may hold dollar signs
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.hashsalt": "covidnet",
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets Jupyter show it, which otherwise needs pyplot."""
        return render(self, "png")


@contextlib.contextmanager
def drawing(size: tuple[float, float] = _SQUARE, layout: Any = None) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE):
        figure = _Figure(size, layout=layout)
        if layout is None:  # fixed margins halve the time to draw
            figure.subplots_adjust(0.17, 0.15, 0.96, 0.9)
        yield figure


def render(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # of glyphs the font lacks
        figure.savefig(content, format=kind, dpi=120, metadata=_UNDATED.get(kind))
    return content.getvalue()


def roc(systems: Mapping[str, pd.DataFrame], title: str = "ROC") -> Figure:
    with drawing() as figure:
        axes = unit_square(figure, title[:36], "1 - specificity", "Sensitivity")
        axes.plot([0, 1], [0, 1], ":", color=GREY, linewidth=1)
        _draw_curves(axes, systems, 0, 1, "default", "lower right")
    return figure


def precision_recall(systems: Mapping[str, pd.DataFrame]) -> Figure:
    with drawing() as figure:
        axes = unit_square(figure, "Precision and recall", "Recall", "Precision")
        axes.axhline(next(iter(systems.values()))["label"].mean(), linestyle=":", color=GREY, linewidth=1)
        _draw_curves(axes, systems, 1, 2, "steps-pre", "lower left")
    return figure


def confusion(names: Sequence[str], counts: Sequence[Sequence[int]], repeats: int = 1) -> Figure:
    matrix = np.array(counts)
    shares = matrix / matrix.sum(1, keepdims=True).clip(min=1)
    labels = [name[:24] for name in names]
    side = 2.1 + 0.26 * len(names)
    with drawing((side + 0.6, side), "constrained") as figure:
        xlabel = "Predicted" if repeats == 1 else f"Predicted (sum of {repeats} repeats)"
        axes = figure.add_subplot(title="Confusion matrix", xlabel=xlabel, ylabel="True")
        axes.pcolormesh(*[np.arange(len(names))] * 2, shares, cmap="Blues", vmin=0, vmax=1, edgecolor="white")
        for (row, column), count in np.ndenumerate(matrix):
            colour = "white" if shares[row, column] > 0.55 else "black" if count else GREY
            axes.text(column, row, str(count), ha="center", va="center", color=colour, fontsize=8)
        axes.set_xticks(range(len(names)), labels, rotation=35, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(names)), labels)
        axes.invert_yaxis()
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    return figure


def distributions(rows: pd.DataFrame) -> Figure:
    with drawing() as figure:
        axes = figure.add_subplot(title="Scores by class", xlabel="Score", ylabel="% of the class")
        edges = np.histogram_bin_edges(rows["score"], 16).tolist()
        for label, name, colour in ((0, "negative", BLUE), (1, "positive", ORANGE)):
            scores = rows["score"][rows["label"] == label]
            shares = 100 * np.histogram(scores, edges)[0] / max(len(scores), 1)
            axes.stairs(shares, edges, fill=True, alpha=0.45, color=colour, label=name)
        axes.margins(y=0.2)
        axes.locator_params("y", integer=True)
        axes.legend(ncols=2, loc="upper center")
    return figure


def calibration(of_scores: Sequence[Mapping[str, float]], of_probabilities: Sequence[Mapping[str, float]]) -> Figure:
    """Draws the bins of the scores as they are, and of the calibrated probabilities. Either may be missing."""
    with drawing() as figure:
        axes = _calibration_axes(figure, "Calibration (area: samples)", "Mean value")
        for name, bins, colour in (("score", of_scores, GREY), ("probability", of_probabilities, BLUE)):
            if bins:
                counts = np.array([bin["samples"] for bin in bins])
                _draw_calibration(axes, bins, counts / counts.sum(), colour, name)
        axes.legend(loc="upper left")
    return figure


def external_calibration(track: str, curves: Mapping[str, Any]) -> Figure:
    with drawing() as figure:
        axes = _calibration_axes(figure, f"Calibration of {track[:20]}", "Mean score")
        for name, colour in (("expected", BLUE), ("found", ORANGE)):
            bins = curves[f"{name}_curve"]
            _draw_calibration(axes, bins, np.array([bin["weight"] for bin in bins]), colour, name)
        axes.legend(loc="best")
    return figure


def _calibration_axes(figure: Figure, title: str, of_bins: str) -> Axes:
    axes = unit_square(figure, title, of_bins, "Share that is positive")
    axes.plot([0, 1], [0, 1], ":", color=GREY, linewidth=1)
    return axes


def _draw_calibration(
    axes: Axes, bins: Sequence[Mapping[str, float]], weights: np.ndarray, colour: str, label: str = ""
) -> None:
    scores, shares = [bin["score"] for bin in bins], [bin["positive"] for bin in bins]
    axes.plot(scores, shares, color=colour, linewidth=1, label=label)
    axes.scatter(scores, shares, 400 * weights + 4, color=colour, clip_on=False)


def intervals(
    title: str, rows: Sequence[tuple[str, Mapping[str, Any], str]], metric: Metric, chance: float | None = None
) -> Figure:
    """Draws a line for each row: a name, metrics that have this one with its interval, and a colour."""
    key = metric.key
    rows = [row for row in rows if row[1][f"{key}_ci"]]
    with drawing((5.6, 0.9 + 0.24 * len(rows)), "constrained") as figure:
        axes = figure.add_subplot(title=title, xlabel=f"{metric.title} with its 95% interval")
        if key == "auc":
            chance = 0.5
            axes.set_xlim(min([0.4, *(row[1]["auc_ci"][0] - 0.02 for row in rows)]), 1.01)
        if chance is not None:
            axes.axvline(chance, linestyle=":", color=GREY, linewidth=1)
        for index, (_, estimate, colour) in enumerate(rows):
            axes.plot(estimate[f"{key}_ci"], [index, index], color=colour, linewidth=1.5)
            axes.plot(estimate[key], index, "o", color=colour, markersize=5)
        axes.set_yticks(range(len(rows)), [name if len(name) < 38 else f"{name[:35]}..." for name, *_ in rows])
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.tick_params(axis="y", length=0)
    return figure


def learning_curve(title: str, lines: Mapping[str, Sequence[Mapping[str, Any]]], metric: Metric) -> Figure:
    """Draws a curve for each line, whose points have `subjects`, and the metric with its interval."""
    ylabel = f"{metric.title} with its 95% interval"
    with drawing((4.8, 3.2), "constrained") as figure:
        axes = figure.add_subplot(title=title, xlabel="Subjects fitted in a fold", ylabel=ylabel)
        for colour, (name, points) in zip(itertools.cycle(COLOURS), lines.items()):
            subjects = [point["subjects"] for point in points]
            intervals = np.array([point[f"{metric.key}_ci"] for point in points])
            axes.fill_between(subjects, *intervals.T, color=colour, alpha=0.15, linewidth=0)
            axes.plot(subjects, [point[metric.key] for point in points], "o-", color=colour, label=name[:40])
        axes.set_xlim(left=0)
        if len(lines) > 1:
            axes.legend()
    return figure


def features(examples: Mapping[str, np.ndarray]) -> Figure:
    with drawing((7, 2.4 * len(examples))) as figure:
        figure.subplots_adjust(0.09, 0.2 / len(examples), 0.98, 1 - 0.12 / len(examples), hspace=0.45)
        panels = figure.subplots(len(examples), squeeze=False)[:, 0]
        for axes, (title, frames) in zip(panels, examples.items(), strict=True):
            low, high = np.quantile(frames[:2000], [0.01, 0.99])
            style: dict[str, Any] = {"cmap": "magma", "vmin": low, "vmax": high, "interpolation_stage": "data"}
            axes.imshow(frames[:2000].T, origin="lower", aspect="auto", **style)
            axes.set(title=title, xlabel="Frame", ylabel="Feature")
    return figure


def unit_square(figure: Figure, title: str, xlabel: str, ylabel: str) -> Axes:
    return figure.add_subplot(title=title, xlabel=xlabel, ylabel=ylabel, xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))


def _draw_curves(axes: Axes, systems: Mapping[str, pd.DataFrame], x: int, y: int, style: str, corner: Any) -> None:
    """Draws each system's curve over all its folds and repeats. A single system also gets a thin line for each fold."""

    def draw(rows: pd.DataFrame, **line_style: Any) -> list[Any]:
        points = metrics.curves(rows["label"].to_numpy(), rows["score"].to_numpy())
        return axes.plot(points[x], points[y], drawstyle=style, **line_style)

    legend = {}
    for index, (name, rows) in enumerate(systems.items()):
        if len(systems) > 1 and rows["label"].nunique() < 2:  # a class that nobody scored has
            continue
        if len(systems) == 1 and rows["fold"].nunique() > 1 and not leaves_one_out(rows):
            for _, part in rows.groupby("fold"):
                (legend["each fold"],) = draw(part, color=BLUE, alpha=0.3, linewidth=0.8)
            name = "folds pooled"
        dashes = ("-", "--", ":")[index // len(COLOURS) % 3]
        (legend[name[:34]],) = draw(rows, color=COLOURS[index % len(COLOURS)], linewidth=1.8, linestyle=dashes)
    axes.legend(legend.values(), legend, loc=corner)
