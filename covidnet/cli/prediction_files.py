"""Where `predict` and `coughs` write. It replaces earlier predictions, and nothing else."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from covidnet.console import say
from covidnet.runs.lone_files import require_replaceable, write_lone_file
from covidnet.runs.outputs import require_not_inputs
from covidnet.text import split_prefix


def is_folder(out: Path) -> bool:
    return out.is_dir() or not out.suffix


def file_of_track(out: Path, track: str) -> Path:
    return out / f"{track}_scores.txt" if is_folder(out) else out.with_stem(f"{out.stem}_{track}")


def require_room(out: Path, inputs: Sequence[str] = ()) -> None:
    require_not_inputs([out] if out.is_file() else [], paths_in(inputs))
    require_replaceable(out)


def write_predictions(texts: Mapping[Path, str], run: Path, inputs: Sequence[str]) -> None:
    for path in texts:
        require_room(path)
    for path, text in texts.items():
        write_lone_file(path, text, as_private_as=[run, *paths_in(inputs)])


def picture_of_counts(out: Path | None) -> Path:
    return (
        out.with_name(f"{out.stem}_counts.png" if out.suffix.lower() == ".png" else f"{out.stem}.png")
        if out
        else Path("counts.png")
    )


def draw_counts(counts: pd.DataFrame, out: Path | None, as_private_as: Sequence[Path]) -> None:
    from covidnet.report import event_plots, plots

    if len(counts):
        write_lone_file(
            picture_of_counts(out), plots.render(event_plots.counts_over_time(counts), "png"), as_private_as
        )
        say(f"The picture of the counts: {picture_of_counts(out)}")


def paths_in(inputs: Sequence[str]) -> list[Path]:
    return [split_prefix(name)[1] for name in inputs]
