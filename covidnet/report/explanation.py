"""What `explain` returns, and its page."""

import base64
import io
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
import soxr

from covidnet.audio.decode import Decoded
from covidnet.report import plots
from covidnet.report.explanation_plot import draw_explanation
from covidnet.report.formatting import Table
from covidnet.report.page import inline_image, render_page
from covidnet.runs.lone_files import write_lone_file

NOTICE = "This shows what the model uses, not what the disease sounds like."

_LOWEST_PLAYABLE_RATE = 8000


@dataclass
class Explanation:
    """What `covidnet.explain` returns.

    Times are seconds in the original file, and frequencies are in Hz. Every table has a column `modality`.

    Attributes:
        track: The track whose score is explained.
        score: The score of the unchanged recording.
        over_time: For each stretch from `start` to `end`: the `score` of that stretch alone, and `so_far`,
            the score of all the sound up to its end.
        stretches: For each stretch from `start` to `end`: the `score` without it, and the `change` in log-odds.
            `rank` numbers those that stand out.
        bands: The same for each band of frequencies, from `low` to `high`.
        of_class: For a run of several classes, the one whose score is explained.
        notice: For a recording that the run was trained on, a sentence with the folds that are explained.
        reasons: In what the recording is unlike the run's. If there are any, the score may mean nothing.
        is_number: Whether the score is a quantity or a grade. Each `change` is then in its unit.
    """

    track: str
    score: float
    over_time: pd.DataFrame
    stretches: pd.DataFrame
    bands: pd.DataFrame
    sounds: dict[str, tuple[str, Decoded]] = field(repr=False, default_factory=dict)
    of_class: str | None = None
    notice: str = ""
    reasons: list[str] = field(default_factory=list)
    is_number: bool = False

    @property
    def change_title(self) -> str:
        return "Change in the score" if self.is_number else "Change in log-odds"

    @property
    def warning(self) -> str:
        if not self.reasons:
            return ""
        return (
            f"This recording is unlike those that the run was trained on: {'; '.join(self.reasons)}. It would get no "
            "decision and no class, and its score may mean nothing."
        )

    def summary(self, modality: str) -> Table:
        rows = []
        for table, name in ((self.stretches, "{start:.2f} to {end:.2f} s"), (self.bands, "{low:.0f} to {high:.0f} Hz")):
            for row in table[(table["modality"] == modality) & (table["rank"] > 0)].to_dict("records"):
                rows.append([name.format_map(row), f"{row['score']:.3f}", f"{row['change']:+.2f}"])
        of_class = f" for {self.of_class}" if self.of_class else ""
        title = f"What moves the score of {self.score:.3f}{of_class} most, in {self.sounds[modality][0]}"
        how_to_read = (
            f"A negative change means that this part made the recording seem more like {self.of_class or 'a positive'}."
        )
        if self.is_number:
            how_to_read = "A negative change means that this part raised the score."
        return Table(title, ["Without", "Score", self.change_title], rows, 1, how_to_read)


def write_explanation_page(
    explanation: Explanation, run_name: str, notices: list[str], out: Path, as_private_as: Collection[Path]
) -> None:
    sections = []
    for modality, (name, sound) in explanation.sounds.items():
        tables = (explanation.over_time, explanation.stretches, explanation.bands)
        over_time, stretches, bands = (table[table["modality"] == modality] for table in tables)
        figure = draw_explanation(
            sound, explanation.score, over_time, stretches, bands, explanation.of_class, explanation.is_number
        )
        image = inline_image(f"The spectrogram of {name}, and what moves its score", plots.render(figure, "svg"))
        table = explanation.summary(modality)
        sections.append({"name": name, "modality": modality, "audio": playable(sound), "image": image, "table": table})
    title = f"What {run_name} hears in {', '.join(name for name, _ in explanation.sounds.values())}"
    content = {"explanation": explanation, "sections": sections, "notices": notices, "notice": NOTICE}
    write_lone_file(out, render_page("explanation.html", title=title, **content), as_private_as)


def playable(sound: Decoded, highest_rate: int = 48000) -> str:
    """Gives a data URL of the sound as a WAV file, which every browser plays, at a level that can be heard."""
    rate = int(np.clip(sound.sample_rate, _LOWEST_PLAYABLE_RATE, highest_rate))
    samples = sound.samples if rate == sound.sample_rate else soxr.resample(sound.samples, sound.sample_rate, rate)
    content = io.BytesIO()
    soundfile.write(content, 0.7 * samples / (np.abs(samples).max() or 1), rate, "PCM_16", format="WAV")
    return "data:audio/wav;base64," + base64.b64encode(content.getvalue()).decode()
