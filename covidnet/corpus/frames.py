"""Turns a DataFrame into a table and WAV files in the cache, so that it is read exactly as files are."""

import io
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from covidnet.audio.formats import has_audio_suffix
from covidnet.audio.waveforms import as_rate, as_samples
from covidnet.cache.entries import FRAMES
from covidnet.cache.eviction import Cache
from covidnet.config.loading import Overrides, apply_overrides
from covidnet.config.schema import flatten
from covidnet.corpus.tables import Table, format_table, is_from_a_frame
from covidnet.errors import CovidnetError
from covidnet.files import bytes_digest, digest, lock, whole_folder

TableSource: TypeAlias = str | Path | pd.DataFrame

WAVEFORM, SAMPLE_RATE = "waveform", "sample_rate"
_FILE_STEM = re.compile(r"\w[\w.-]{0,100}")


def as_path(source: TableSource, argument: str, cache: str | None = None, stem: str = "manifest") -> Path:
    """Gives the path of a table or a folder. For a DataFrame it is that of a copy, which its content names."""
    if isinstance(source, pd.DataFrame):
        return _stored(source, Cache(cache), f"{stem}.csv")
    if not isinstance(source, str | os.PathLike):
        advice = f" Put arrays into its columns `{WAVEFORM}` and `{SAMPLE_RATE}`." if stem == "manifest" else ""
        raise CovidnetError(f"{argument}: expected a path or a DataFrame, found {type(source).__name__}.{advice}")
    return Path(source)


def cache_in(overrides: Overrides) -> str | None:
    return flatten(apply_overrides({}, overrides)).get("resources.cache")


def as_list(sources: Any) -> list[Any]:
    """Lists an argument that may be one source or several."""
    is_one = isinstance(sources, str | pd.DataFrame | Mapping) or not isinstance(sources, Iterable)
    return [sources] if is_one else list(sources)


def entry_of(path: Path) -> list[str]:
    """Names the cache's entry that holds this table, if it is a DataFrame's."""
    return [f"{FRAMES}/{path.parent.name}"] if is_from_a_frame(path) else []


def as_table(frame: pd.DataFrame) -> Table:
    """Gives a frame's cells as a file would hold them, without its waveforms. A named index counts as columns."""
    if not len(frame):
        raise CovidnetError("The DataFrame has no rows.")
    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])
    columns = list(map(str, frame.columns))
    if len(set(columns)) < len(columns):
        raise CovidnetError(f"The DataFrame has the column '{max(columns, key=columns.count)}' twice. Keep one.")
    if WAVEFORM in columns:
        if SAMPLE_RATE not in columns:
            raise CovidnetError(f"The DataFrame has `{WAVEFORM}`, and lacks the column `{SAMPLE_RATE}`, in Hz.")
        columns = [name for name in columns if name not in (WAVEFORM, SAMPLE_RATE)]
    frame = frame.rename(columns=str)
    rows = [{name: _as_cell(value, name) for name, value in row.items()} for row in frame[columns].to_dict("records")]
    return Table(Path("the DataFrame"), columns, rows or [{} for _ in frame.index], list(range(len(frame))))


def _as_cell(value: Any, column: object) -> str:
    if isinstance(value, float) and not math.isnan(value):
        return str(int(value) if value.is_integer() else value)  # pandas makes floats of whole numbers beside a blank
    if np.ndim(value) or isinstance(value, set):
        if not all(isinstance(item, str) for item in value):
            raise CovidnetError(
                f"The DataFrame has arrays under '{column}'. Sound goes under `{WAVEFORM}`, with a row for each "
                "recording; a feature needs a column of its own."
            )
        return ";".join(sorted(value))  # several labels
    if pd.isna(value):
        return ""
    is_file = isinstance(value, str) and (column == "path" or has_audio_suffix(value)) and os.path.isfile(value)  # noqa: PTH113
    return str(Path(value).absolute()) if is_file or isinstance(value, os.PathLike) else str(value)


def _stored(frame: pd.DataFrame, cache: Cache, name: str) -> Path:
    table = as_table(frame)
    names_by_content: dict[str, str] = {}
    if WAVEFORM in frame:
        table.columns = ["path", *(column for column in table.columns if column != "path")]
        # Rows with the same sound share a file, as the events or the stretches of one recording do.
        for row, stem, content in zip(table.rows, _file_stems(frame), _wav_files(frame), strict=True):
            row["path"] = names_by_content.setdefault(bytes_digest(content), f"{stem}.wav") if content else ""
    text = format_table(table.columns, ([row[column] for column in table.columns] for row in table.rows))
    path = cache.folder / FRAMES / f"frame-{digest(name, text, list(names_by_content))[:16]}" / name
    cache.uses.add(cache.folder, entry_of(path))
    with lock(cache.folder / FRAMES / ".lock"):
        if path.exists():
            return path
        with whole_folder(path.parent) as folder:
            folder.chmod(0o700)  # no file's permissions say who else may hear it
            size = (folder / name).write_bytes(text.encode())
            for row, content in zip(table.rows, _wav_files(frame) if names_by_content else (), strict=False):
                if content and not (folder / row["path"]).exists():
                    size += (folder / row["path"]).write_bytes(content)
    cache.record_growth(size)
    return path


def _file_stems(frame: pd.DataFrame) -> list[str]:
    """Names each row's file, and with that a sample that has no id: by its `path`, its index or its position."""
    of_paths = [Path(str(path)).stem for path in frame.get("path", ())]
    for stems in (of_paths, list(map(str, frame.index))):
        if len({stem.casefold() for stem in stems if _FILE_STEM.fullmatch(stem)}) == len(frame):
            return stems
    return list(map(str, range(len(frame))))


def _wav_files(frame: pd.DataFrame) -> Iterator[bytes]:
    """Yields each row's file, or no bytes for a row with no waveform. Sound that is unusable is left to screening."""
    from scipy.io import wavfile

    for position, (waveform, rate) in enumerate(zip(frame[WAVEFORM], frame[SAMPLE_RATE], strict=True)):
        content = io.BytesIO()
        if not (pd.api.types.is_scalar(waveform) and pd.isna(waveform)):
            try:
                wavfile.write(content, as_rate(rate), as_samples(waveform).T)  # libsndfile would add the date
            except CovidnetError as problem:
                raise CovidnetError(f"The DataFrame, row {position}: {problem}.") from None
        yield content.getvalue()
