"""The cells that name audio: one in each row, or one for each sound."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from covidnet.audio.formats import has_audio_suffix
from covidnet.config.schema import ColumnsConfig
from covidnet.data.audio_files import AudioFinder
from covidnet.data.corpus import DEFAULT_MODALITY, FUSION
from covidnet.data.tables import Table
from covidnet.errors import CovidnetError, examples
from covidnet.text import simplify

_FILE_WORDS = {"file", "filename", "name", "path", "filepath", "wav", "audio", "recording"}
_ROWS_LOOKED_AT = 200


@dataclass(frozen=True)
class Sound:
    row: int
    modality: str
    cell: str


def sound_columns(table: Table, config: ColumnsConfig, finder: AudioFinder) -> dict[str, str]:
    """By modality. One column for all of them stands under ''."""
    if config.sounds:
        return {name.lower(): table.require(own, f"data.columns.sounds.{name}") for name, own in config.sounds.items()}
    if column := table.find("path"):
        return {"": column}
    if any(map(has_audio_suffix, table.columns)):
        raise CovidnetError(f"{table.path} has no header. Add a first row that names its columns, such as path,label.")
    columns = columns_naming_audio(table) or _columns_fitting_files(table, finder)
    if not columns:
        raise CovidnetError(
            f"{table.path}: expected a column of audio files, such as 'path', and its header is: "
            f"{examples(table.columns, 12) or 'empty'}. Name the column with data.columns.path."
        )
    by_modality = {_modality_of(name): name for name in columns}
    if len(by_modality) < len(columns) or (len(columns) > 1 and table.find("modality")):
        raise CovidnetError(
            f"{table.path}: the columns {examples(columns)} all name audio files. Choose one with data.columns.path, "
            "or give each its track, as in data.columns.sounds.cough=COLUMN."
        )
    return by_modality if len(columns) > 1 else {"": columns[0]}


def columns_naming_audio(table: Table) -> list[str]:
    return [name for name in table.columns if _mostly(table, name, has_audio_suffix)]


def list_sounds(table: Table, columns: dict[str, str]) -> list[Sound]:
    if "" in columns:
        table.named = {**table.named, "path": columns[""]}
        modalities = [cell.lower() for cell in table.filled("modality")] or [DEFAULT_MODALITY] * len(table.rows)
        cells = table.filled("path") or _refuse_empty(table)
        sounds = [Sound(index, *pair) for index, pair in enumerate(zip(modalities, cells, strict=True))]
    else:
        sounds = [
            Sound(index, modality, row[column])
            for index, row in enumerate(table.rows)
            for modality, column in columns.items()
            if row[column].lower() not in ("", "na", "n/a", "nan", "none", "null", "-")
        ]
    for name, sound in {sound.modality: sound for sound in reversed(sounds)}.items():
        # It becomes a folder of the run.
        if not re.fullmatch(r"\w[\w -]*", name) or name in (FUSION, "members", "figures", "tables"):
            raise CovidnetError(
                f"{table.place(sound.row)}: '{name}' cannot name a modality. Use a word such as 'cough'."
            )
    return sounds


def _refuse_empty(table: Table) -> list[str]:
    raise CovidnetError(f"{table.place(0)}: '{table.find('path')}' is empty. Fill it or remove the row.")


def _mostly(table: Table, column: str, test: Callable[[str], object]) -> bool:
    cells = list(itertools.islice(filter(None, (row[column] for row in table.rows)), _ROWS_LOOKED_AT))
    return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def _columns_fitting_files(table: Table, finder: AudioFinder) -> list[str]:
    """Names without a suffix are told by the files that they fit. So may a label of 0 or 1, or a copy of the names."""
    columns = [name for name in table.columns if name != table.find("label") and _mostly(table, name, finder.fitting)]
    columns = [name for name in columns if _FILE_WORDS & set(simplify(name).split("_"))] or columns
    files = {name: {path for row in table.rows for path in finder.fitting(row[name])} for name in columns}
    chosen: list[str] = []
    for name in sorted(columns, key=lambda name: -len(files[name])):
        has_folder = any(_modality_of(name) in Path(path.lower()).parts[-3:-1] for path in files[name])
        if has_folder or not any(files[name] & files[other] for other in chosen):
            chosen.append(name)
    return chosen


def _modality_of(column: str) -> str:
    words = [word for word in re.split(r"[\W_]+", column.casefold()) if word and word not in _FILE_WORDS]
    return "_".join(words) or DEFAULT_MODALITY
