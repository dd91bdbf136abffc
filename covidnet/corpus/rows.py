"""Decodes one sound for each row that `covidnet.Features` is given. Unlike in a corpus, no row may be left out."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covidnet.audio.decode import Decoded, as_mono
from covidnet.audio.stretches import AudioFiles
from covidnet.audio.waveforms import as_rate, as_samples, as_sound
from covidnet.config import Config
from covidnet.corpus.frames import SAMPLE_RATE, WAVEFORM, as_table
from covidnet.corpus.manifests.channels import with_channels
from covidnet.corpus.manifests.sounds import Sound
from covidnet.corpus.manifests.times import read_stretches, time_columns
from covidnet.errors import CovidnetError
from covidnet.resources import in_threads


def sounds_of_rows(rows: Any, sample_rate: int | None, config: Config) -> Iterator[Decoded]:
    frame = _as_frame(rows, sample_rate)
    table = as_table(frame)
    table.named = config.data.columns.by_role
    if WAVEFORM in frame:
        paths = [Path(str(id(waveform))) for waveform in frame[WAVEFORM]]
    elif not (paths := [Path(cell) for cell in table.filled("path")]):
        raise CovidnetError(f"The DataFrame needs the column `path`, or `{WAVEFORM}` and `{SAMPLE_RATE}`.")
    stretches, _ = read_stretches(table, time_columns(table, len(set(paths)) < len(paths)), config.data)
    if WAVEFORM not in frame or table.find("channel"):
        stretches, *_ = with_channels(table, [Sound(row, "", "") for row in range(len(paths))], paths, stretches)
    for question in table.questions:
        raise CovidnetError(question)
    files = AudioFiles()
    limit = config.audio.max_seconds

    def read(row: int) -> Decoded:
        stretch = stretches[row]
        try:
            if WAVEFORM not in frame:
                return files[paths[row]].read(stretch, limit)[0]
            samples, rate = as_samples(frame[WAVEFORM].iloc[row]), as_rate(frame[SAMPLE_RATE].iloc[row])
            if stretch:
                kept = stretch.frames(rate, samples.shape[1])
                samples = as_mono(samples[:, kept.start : kept.stop], stretch.channel)
            return as_sound(samples, rate, limit)
        except CovidnetError as problem:
            where = "" if WAVEFORM in frame else f" ({paths[row]})"
            reason = str(problem).replace("give `load` another max_seconds", "raise audio.max_seconds")
            raise CovidnetError(f"Row {row}{where} cannot be used: {reason}.") from problem

    return in_threads(read, range(len(frame)))


def _as_frame(rows: Any, sample_rate: int | None) -> pd.DataFrame:
    if isinstance(rows, pd.DataFrame) and not all(map(pd.api.types.is_numeric_dtype, rows.dtypes)):
        frame = rows
    elif isinstance(rows, str | os.PathLike | Mapping) or not (
        isinstance(rows, Iterable) or hasattr(rows, "__array__")
    ):
        raise CovidnetError(f"Expected a DataFrame, or a list of paths or of waveforms, found {type(rows).__name__}.")
    else:
        items = list(np.asarray(rows) if isinstance(rows, pd.DataFrame) or not isinstance(rows, Iterable) else rows)
        are_paths = all(isinstance(item, str | os.PathLike) for item in items)
        frame = pd.DataFrame({"path" if are_paths else WAVEFORM: pd.Series(items, dtype=object)})
    if WAVEFORM in frame and SAMPLE_RATE not in frame:
        if sample_rate is None:
            raise CovidnetError(
                "Waveforms need their rate. Give `sample_rate` to Features, or as a column of the frame."
            )
        return frame.assign(**{SAMPLE_RATE: sample_rate})
    return frame
