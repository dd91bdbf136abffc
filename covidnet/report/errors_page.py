"""The page of a run's worst misses."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from covidnet.audio.decode import Decoded
from covidnet.report import plots
from covidnet.report.explanation import playable
from covidnet.report.explanation_plot import draw_spectrogram
from covidnet.report.page import inline_image, render_page
from covidnet.report.views import VIEWS
from covidnet.runs import Run

_MOST_SECONDS = 30
HIGHEST_HERTZ = 8000


@dataclass
class Case:
    id: str
    result: dict[Any, Any]
    is_good: bool
    is_always_wrong: bool
    metadata: dict[Any, Any]
    views: dict[str, dict[Any, Any]] = field(default_factory=dict)  # each system's and modality's own result
    explain: str = ""  # the command that shows what its score rests on
    sounds: list[dict[str, Any]] = field(default_factory=list)

    def add_sound(self, modality: str, name: str, sound: Decoded) -> None:
        shown = replace(sound, samples=sound.samples[: _MOST_SECONDS * sound.sample_rate])
        with plots.drawing((4.6, 1.7)) as figure:
            figure.subplots_adjust(0.145, 0.16, 0.975, 0.96)
            draw_spectrogram(figure.add_subplot(ylabel="Hz"), shown, min(sound.sample_rate / 2, HIGHEST_HERTZ))
        image = inline_image(f"The spectrogram of {name}", plots.render(figure, "png"), "png")
        length = f"{sound.seconds:.1f} s"
        if sound.seconds > _MOST_SECONDS:
            length += f", of which the first {_MOST_SECONDS} are here"
        self.sounds.append(
            {
                "modality": modality,
                "name": name,
                "length": length,
                "audio": playable(shown, 2 * HIGHEST_HERTZ),
                "image": image,
            }
        )


def write_errors_page(
    run: Run, track: str, cases: Sequence[Case], misses: pd.DataFrame, always_wrong: list[str] | None
) -> None:
    """Writes the page. `always_wrong` is None if the run has only one system and modality."""
    sections = [
        (name, *misses.loc[name], [case for case in cases if case.result["truth"] == name])
        for name in dict.fromkeys([*reversed(run.target.names), *misses.index])
        if name in misses.index
    ]
    content = {
        "track": track,
        "sections": sections,
        "always_wrong": always_wrong,
        "view": VIEWS[run.target.kind],
        "is_evaluation": run.is_evaluation,
    }
    run.write(run.errors_page, render_page("errors.html", title=f"What {run.name} gets wrong", **content))
