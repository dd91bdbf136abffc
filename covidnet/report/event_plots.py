"""The plots of timed events."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from covidnet.audio.decode import Decoded
from covidnet.report.explanation_plot import draw_spectrogram
from covidnet.report.plots import BLUE, COLOURS, GREY, ORANGE, drawing, unit_square
from covidnet.stats.metrics import Array
from covidnet.targets import target_in_columns
from covidnet.targets.event_tallies import Matched, Tallies

_MOST_PANELS = 8
_MOST_FILES_NAMED = 60
_TIME_UNITS = (("Hours", 3600), ("Minutes", 60), ("Seconds", 1))


def _tallies(rows: pd.DataFrame) -> Tallies:
    return Tallies(target_in_columns(rows.columns).names, rows)


def precision_recall(systems: Mapping[str, pd.DataFrame]) -> Figure:
    """Draws a curve for each system and label, with a dot where its thresholds lie."""
    colours = itertools.cycle(COLOURS)
    with drawing() as figure:
        axes = unit_square(figure, "Precision and recall", "Recall", "Precision")
        for system, rows in systems.items():
            tallies = _tallies(rows)
            for name, colour in zip(tallies.names, colours, strict=False):
                hits, found = (counts.sum(1).cumsum() for counts in tallies.by_score[name])
                true = max(tallies.true[name].sum(), 1)
                label = f"{system[:20]}, {name}" if system else name
                axes.plot(hits[found > 0] / true, hits[found > 0] / found[found > 0], color=colour, label=label[:34])
                at_threshold = tallies.hits[name].sum()
                axes.plot(at_threshold / true, at_threshold / max(tallies.found[name].sum(), 1), "o", color=colour)
        axes.legend(loc="best")
    return figure


def count_agreement(rows: pd.DataFrame) -> Figure:
    tallies = _tallies(rows)
    with drawing(layout="constrained") as figure:
        axes = figure.add_subplot(title="Counts (area: recordings)", xlabel="True in a recording", ylabel="Found")
        for name, colour in zip(tallies.names, itertools.cycle(COLOURS)):
            pairs, repeats = np.unique(np.c_[tallies.true[name], tallies.found[name]], axis=0, return_counts=True)
            axes.scatter(pairs[:, 0], pairs[:, 1], (6 * repeats).clip(max=250), color=colour, alpha=0.5, linewidths=0)
            axes.plot([], [], "o", color=colour, label=name[:34])
        axes.axline((0, 0), slope=1, linestyle=":", color=GREY, linewidth=1)
        axes.locator_params(integer=True)
        axes.legend(loc="best")
    return figure


def timing_errors(rows: pd.DataFrame) -> Figure:
    """Shows how far the found starts and ends lie from those of the nearest true event of their label."""
    collar = rows["collar"].iloc[0]
    errors = [np.zeros((0, 2))]
    for true, found, _ in itertools.chain(*_tallies(rows).matched.values()):
        if len(true) and len(found):
            middles = true[:, :2].mean(1)
            nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, found[:, :2].mean(1))
            errors.append(found[:, :2] - true[nearest, :2])
    with drawing(layout="constrained") as figure:
        axes = figure.add_subplot(
            title="Timing (dotted: the collar)", xlabel="Found less true, in seconds", ylabel="Events"
        )
        edges = np.linspace(-3 * collar, 3 * collar, 25)
        for values, name, colour in zip(np.concatenate(errors).T, ("starts", "ends"), (BLUE, ORANGE), strict=True):
            axes.stairs(np.histogram(values, edges)[0], edges, color=colour, label=name, linewidth=1.5)
        for side in (-collar, collar):
            axes.axvline(side, linestyle=":", color=GREY, linewidth=1)
        axes.legend(loc="upper right")
    return figure


def excerpt(sound: Decoded, start: float, highest: float, matched: Mapping[str, Matched], unlabelled: Array) -> Figure:
    """Draws a spectrogram from `start` on, with the true events along its foot and the found ones along its top.

    Below it, each label has a lane for either kind, in which the misses and the false alarms are orange.
    """
    lanes = 2 * len(matched)
    with drawing((9, 2.1 + 0.2 * lanes), "constrained") as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=(1.6, 0.2 * lanes))
        draw_spectrogram(above, sound, highest, start)
        for index, events in enumerate(matched.values()):
            hits = events.found[events.matches >= 0]
            for lane, right, wrong in ((0, events.true, events.misses), (1, hits, events.false_alarms)):
                _draw_bars(below, 2 * index + lane, right, BLUE)
                _draw_bars(below, 2 * index + lane, wrong, ORANGE)
            for times, side, colour in ((events.true, 0.04, "white"), (events.found, 0.96, COLOURS[5])):
                above.hlines(
                    np.full(len(times), side),
                    *times[:, :2].T,
                    colour,
                    linewidth=4,
                    transform=above.get_xaxis_transform(),
                )
        for first, last, _ in unlabelled:
            below.axvspan(first, last, color=GREY, alpha=0.3, linewidth=0)
        below.set_yticks(range(lanes), [f"{name[:16]}, {kind}" for name in matched for kind in ("true", "found")])
        below.set(xlabel="Seconds in the file", xlim=(start, start + sound.seconds), ylim=(lanes - 0.5, -0.5))
        below.tick_params(axis="y", length=0)
        above.set_ylabel("Hz")
    return figure


def _draw_bars(axes: Axes, lane: int, events: Array, colour: str) -> None:
    spans = [(start, end - start) for start, end, _ in events]
    axes.broken_barh(spans, (lane - 0.35, 0.7), facecolor=colour, edgecolor=colour, linewidth=0.5)


def counts_over_time(counts: pd.DataFrame) -> Figure:
    """Draws a panel for each file; or, for many files, a row of colours for each in a panel for each label."""
    unit, seconds = next(pair for pair in _TIME_UNITS if counts["end"].max() >= 3 * pair[1] or pair[1] == 1)
    counts = counts.assign(start=counts["start"] / seconds, end=counts["end"] / seconds)
    ids, labels = list(counts["id"].unique()), list(counts["label"].unique())
    if len(ids) > _MOST_PANELS:
        return _counts_as_colours(counts, ids, labels, unit)
    with drawing((8, 0.6 + 1.5 * len(ids)), "constrained") as figure:
        panels = figure.subplots(len(ids), sharex=True, sharey=True, squeeze=False)[:, 0]
        for axes, id in zip(panels, ids, strict=True):
            for label, colour in zip(labels, itertools.cycle(COLOURS)):
                rows = counts[(counts["id"] == id) & (counts["label"] == label)]
                edges = [0, *rows["end"]]
                axes.stairs(rows["count"], edges, fill=True, alpha=0.25, color=colour)
                axes.stairs(rows["count"], edges, color=colour, label=label[:34])
            axes.set(title=id[-70:], ylabel="Count", ylim=(0, 1.05 * max(counts["count"].max(), 1)))
            axes.locator_params("y", integer=True)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
        panels[-1].set(xlabel=f"{unit} from the start", xlim=(0, None))
    return figure


def _counts_as_colours(counts: pd.DataFrame, ids: Sequence[str], labels: Sequence[str], unit: str) -> Figure:
    edges = [*sorted(counts["start"].unique()), counts["end"].max()]
    with drawing((2 + 4 * min(len(labels), 5), 1.2 + 0.16 * min(len(ids), _MOST_FILES_NAMED)), "constrained") as figure:
        panels = figure.subplots(1, len(labels), sharey=True, squeeze=False)[0]
        for axes, label in zip(panels, labels, strict=True):
            table = counts[counts["label"] == label].pivot(index="id", columns="start", values="count").loc[list(ids)]
            mesh = axes.pcolormesh(edges, np.arange(len(ids) + 1) - 0.5, table, cmap="viridis", vmin=0)
            figure.colorbar(mesh, label="Count", aspect=40)
            axes.set(title=label[:34], xlabel=f"{unit} from the start")
        named = range(0, len(ids), 1 + (len(ids) - 1) // _MOST_FILES_NAMED)
        panels[0].set_yticks(named, [ids[index][-24:] for index in named])
        panels[0].invert_yaxis()
    return figure
