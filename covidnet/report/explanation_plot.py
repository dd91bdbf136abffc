"""A spectrogram, with the effect of each stretch below it and of each band beside it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from covidnet.audio.bands import from_mel, to_mel
from covidnet.audio.decode import Decoded
from covidnet.audio.removal import Spectrogram
from covidnet.report.plots import BLUE, COLOURS, GREY, ORANGE, drawing

_ROWS, _MOST_COLUMNS = 300, 1200
_GREEN, _BLACK = COLOURS[2], COLOURS[-1]
_RANGE_DB = 80
_TICKS = np.array([0, 100, 250, 500, 1000, 2000, 4000, 8000, 16000, 32000])


def draw_explanation(
    sound: Decoded,
    score: float,
    over_time: pd.DataFrame,
    stretches: pd.DataFrame,
    bands: pd.DataFrame,
    of_class: str | None,
    is_number: bool,
) -> Figure:
    change = "Change in the score" if is_number else "Change in log-odds"
    raises = f"speaks for {of_class or 'positive'}"
    lowers = "speaks for other classes" if of_class else "speaks for negative"
    if is_number:
        raises, lowers = "speaks for more", "speaks for less"
    with drawing((9.5, 6.6), "constrained") as figure:
        grid = figure.add_gridspec(3, 2, height_ratios=(3, 1.3, 1.3), width_ratios=(4, 1.15))
        main = figure.add_subplot(grid[0, 0], title="Spectrogram", ylabel="Hz")
        beside = figure.add_subplot(grid[0, 1], sharey=main, title="Without a band", xlabel=change)
        below = figure.add_subplot(grid[1, 0], sharex=main, title="Without a stretch", ylabel=change)
        alone = figure.add_subplot(grid[2, 0], sharex=main, title="Score over time", ylabel="Score")
        draw_spectrogram(main, sound, bands["high"].max())

        below.axhline(0, color=GREY, linewidth=0.8)
        below.hlines(stretches["change"], stretches["start"], stretches["end"], **_line_style(stretches))
        beside.axvline(0, color=GREY, linewidth=0.8)
        beside.vlines(bands["change"], to_mel(bands["low"]), to_mel(bands["high"]), **_line_style(bands))
        beside.tick_params(labelleft=False)
        for start, end in stretches[stretches["rank"] == 1][["start", "end"]].to_numpy():
            main.vlines([start, end], *main.get_ylim(), color="white", linestyle="--", linewidth=1)
        for edges in bands[bands["rank"] == 1][["low", "high"]].to_numpy():
            main.hlines(to_mel(edges), 0, sound.seconds, color="white", linestyle="--", linewidth=1)

        alone.axhline(score, color=GREY, linestyle=":", linewidth=1)
        middles = (over_time["start"] + over_time["end"]) / 2
        alone.plot(middles, over_time["score"], "o-", color=_GREEN, markersize=3, linewidth=1)
        alone.plot(over_time["end"], over_time["so_far"], color=_BLACK)
        alone.set(
            xlabel="Seconds in the original file", xlim=(0, sound.seconds), ylim=None if is_number else (-0.04, 1.04)
        )
        legend = figure.add_subplot(grid[1:, 1])
        legend.axis("off")
        for colour, name in (
            (ORANGE, f"{raises}:\nthe score falls without it"),
            (BLUE, lowers),
        ):
            legend.plot([], [], color=colour, linewidth=3, label=name)
        legend.plot([], [], color=GREY, label="the others tried")
        length = (over_time["end"] - over_time["start"]).max()
        legend.plot([], [], "o-", color=_GREEN, markersize=3, linewidth=1, label=f"{length:.2g} s around here, alone")
        legend.plot([], [], color=_BLACK, label="the sound up to here")
        legend.plot([], [], color=GREY, linestyle=":", label="the whole recording's score")
        legend.legend(loc="center")
    return figure


def _line_style(removals: pd.DataFrame) -> dict[str, Any]:
    stands_out = removals["rank"] > 0
    colours = np.where(stands_out, np.where(removals["change"] < 0, ORANGE, BLUE), f"{GREY}80")
    return {"colors": colours, "linewidths": np.where(stands_out, 3, 1)}


def draw_spectrogram(axes: Axes, sound: Decoded, highest: float, start: float = 0) -> None:
    spectrogram = Spectrogram(sound.samples, sound.sample_rate)
    starts = np.unique(np.linspace(0, len(spectrogram.seconds), _MOST_COLUMNS, endpoint=False).astype(int))
    power = np.maximum.reduceat(spectrogram.power, starts, 1)
    edges = np.searchsorted(spectrogram.hertz, from_mel(np.linspace(0, to_mel(highest), _ROWS + 1)))
    decibels = 10 * np.log10(np.maximum.reduceat(power, edges.clip(max=len(power) - 1), 0)[:-1] + 1e-20)
    half_frame = spectrogram.seconds[1] / 2
    extent = (start - half_frame, start + spectrogram.seconds[-1] + half_frame, 0, float(to_mel(highest)))
    floor = max(decibels.max() - _RANGE_DB, np.quantile(decibels, 0.02))
    axes.imshow(decibels, origin="lower", aspect="auto", cmap="magma", vmin=floor, extent=extent)
    ticks = _TICKS[(highest >= _TICKS) & ((highest <= 64 * _TICKS) | (_TICKS == 0))]
    axes.set_yticks(to_mel(ticks), map(str, ticks))
    axes.set_ylim(extent[2:])
