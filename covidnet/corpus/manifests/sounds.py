"""The cells that name audio: one in each row, or one for each sound."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from covidnet.config.schema import ColumnsConfig
from covidnet.corpus.audio_files import AudioFinder, is_audio_name
from covidnet.corpus.column_kinds import sounds_like_a_person, sounds_like_an_id
from covidnet.corpus.corpus import DEFAULT_MODALITY, FUSION
from covidnet.corpus.tables import Table
from covidnet.errors import CovidnetError, examples
from covidnet.text import is_missing, simplify

_FILE_WORDS = {"file", "filename", "name", "path", "filepath", "wav", "audio", "recording"}
_ROWS_LOOKED_AT = 200


@dataclass(frozen=True)
class Sound:
    row: int
    modality: str
    cell: str


def sound_columns(table: Table, config: ColumnsConfig, finder: AudioFinder) -> dict[str, str]:
    """Finds the columns that name audio, by modality. A single column for all modalities has the key ''."""
    if config.sounds:
        return {
            name.lower(): table.require(column, f"data.columns.sounds.{name}") for name, column in config.sounds.items()
        }
    if column := table.find("path"):
        return {"": column}
    columns = columns_naming_audio(table) or _columns_fitting_files(table, finder.exact_matches)
    columns = columns or _columns_fitting_files(table, finder.matches_ignoring_case)
    if not columns:
        raise CovidnetError(
            f"{table.path}: expected a column of audio files, such as 'path', and its header is: "
            f"{examples(table.columns, 12) or 'empty'}. Name the column with data.columns.path. A table of "
            "ready-made features needs table_lr.yaml, or for `inspect` data.features=auto."
        )
    by_modality = {_modality_of(name): name for name in columns}
    if len(by_modality) < len(columns) or (len(columns) > 1 and table.find("modality")):
        raise CovidnetError(
            f"{table.path}: the columns {examples(columns)} all name audio files. Choose one with data.columns.path, "
            "or give each its track, as in data.columns.sounds.cough=COLUMN."
        )
    return by_modality if len(columns) > 1 else {"": columns[0]}


def columns_naming_audio(table: Table) -> list[str]:
    return [name for name in table.columns if _mostly(table, name, is_audio_name)]


def drop_rows_without_sound(table: Table, columns: dict[str, str], finder: AudioFinder) -> list[int]:
    """Drops the rows that name no audio, and gives their line numbers.

    Their other cells are often empty too, which is then no fault.
    """
    kept = [
        any(
            row[name] and (not _names_nothing(row[name]) or finder.exact_matches(row[name]))
            for name in columns.values()
        )
        for row in table.rows
    ]
    if not any(kept):
        name = next(iter(columns.values()))
        raise CovidnetError(
            f"{table.place(0)}: '{name}' is empty, and no other row names a file. Name the column of audio files "
            "with data.columns.path."
        )
    _hand_down_cells(table, kept, columns.values())
    dropped = [line for line, is_kept in zip(table.lines, kept, strict=True) if not is_kept]
    table.rows = list(itertools.compress(table.rows, kept))
    table.lines = list(itertools.compress(table.lines, kept))
    return dropped


def _hand_down_cells(table: Table, has_sound: list[bool], sound_columns: Collection[str]) -> None:
    """Fills in a person's rows from their row without a sound, which in a survey's export has all their answers.

    A column is only filled if no row with a sound has a value in it, so one visit's label never goes to another.
    """
    ids = [name for name in table.columns if sounds_like_an_id(name) or sounds_like_a_person(name)]
    key = next((name for name in ids if all(row[name] for row in table.rows)), None)
    if key is None or all(has_sound):
        return
    with_sound = list(itertools.compress(table.rows, has_sound))
    for name in table.columns:
        if name in sound_columns or any(row[name] for row in with_sound):
            continue
        answers = defaultdict(set)
        for row in table.rows:
            if row[name]:
                answers[row[key]].add(row[name])
        for row in with_sound:
            if len(answers[row[key]]) == 1:
                (row[name],) = answers[row[key]]


def modalities_of_rows(table: Table) -> list[str]:
    return [cell.lower() for cell in table.filled("modality")] or [DEFAULT_MODALITY] * len(table.rows)


def list_sounds(table: Table, columns: dict[str, str]) -> list[Sound]:
    if "" in columns:
        table.named = {**table.named, "path": columns[""]}
        modalities = modalities_of_rows(table)
        cells = table.column("path")
        sounds = [Sound(index, *pair) for index, pair in enumerate(zip(modalities, cells, strict=True))]
    else:
        sounds = [
            Sound(index, modality, row[column])
            for index, row in enumerate(table.rows)
            for modality, column in columns.items()
            if not _names_nothing(row[column])
        ]
    for name, sound in {sound.modality: sound for sound in reversed(sounds)}.items():
        # It becomes a folder of the run.
        if not re.fullmatch(r"\w[\w -]*", name) or name in (FUSION, "members", "figures", "tables"):
            raise CovidnetError(
                f"{table.place(sound.row)}: '{name}' cannot name a modality. Use a word such as 'cough'."
            )
    return sounds


def _names_nothing(cell: str) -> bool:
    return is_missing(cell.strip("{}\"'"))


def _mostly(table: Table, column: str, test: Callable[[str], object]) -> bool:
    cells = list(
        itertools.islice((row[column] for row in table.rows if not _names_nothing(row[column])), _ROWS_LOOKED_AT)
    )
    return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def _columns_fitting_files(table: Table, find_files: Callable[[str], list[str]]) -> list[str]:
    """Finds the columns of names without a suffix, by the files that their cells match.

    A label of 0 or 1, or a copy of the names, may match files too, and is passed over.
    """
    columns = [name for name in table.columns if name != table.find("label") and _mostly(table, name, find_files)]
    columns = [name for name in columns if _FILE_WORDS & set(simplify(name).split("_"))] or columns
    files = {name: {path for row in table.rows for path in find_files(row[name])} for name in columns}
    chosen: list[str] = []
    for name in sorted(columns, key=lambda name: -len(files[name])):
        has_folder = any(_modality_of(name) in Path(path.lower()).parts[-3:-1] for path in files[name])
        if has_folder or not any(files[name] & files[other] for other in chosen):
            chosen.append(name)
    return chosen


def _modality_of(column: str) -> str:
    words = [word for word in re.split(r"[\W_]+", column.casefold()) if word and word not in _FILE_WORDS]
    return "_".join(words) or DEFAULT_MODALITY
