"""A table of ready-made features, with a row for each recording and no audio."""

import itertools
import math
import re
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from covidnet.config import DataConfig
from covidnet.corpus.column_kinds import is_only_metadata, is_outcome, sounds_like_a_person, sounds_like_an_id
from covidnet.corpus.corpus import Corpus, Labelling, Recording
from covidnet.corpus.headers import named
from covidnet.corpus.joining import with_joined
from covidnet.corpus.manifests.folds import set_folds
from covidnet.corpus.manifests.people import choose_subject_column, find_people
from covidnet.corpus.manifests.sounds import Sound, modalities_of_rows
from covidnet.corpus.readers.manifest import add_samples, label_column, note_its_table
from covidnet.corpus.tables import TABLE_SUFFIXES, Table, read_table
from covidnet.errors import CovidnetError, examples, suggest
from covidnet.files import digest
from covidnet.text import is_missing, parse_number, words_of

LAYOUT = "table of features"

_AUTO = "auto"
_NOT_OF_THE_SOUND = re.compile(
    r"(unnamed( \d+)?|index|row|age|sex|gender|height|weight|bmi|date|year|site|duration)( in)?( (years?|kg|cm|s))?"
)
_MOST_LEVELS_OF_A_CODE = 12
_LEAST_SHARE_OF_NUMBERS = 0.9
_FRACTIONS_OF_A_COPY = 6  # with fewer measured values, two people may well have the same row


def read(path: Path, config: DataConfig) -> Corpus:
    if path.suffix.lower() not in TABLE_SUFFIXES:
        raise CovidnetError(f"{path}: expected a table of features ({', '.join(TABLE_SUFFIXES)}).")
    table = read_table(path, [], named=config.columns.by_role)
    if not table.rows:
        raise CovidnetError(f"{path} has a header and no rows.")
    own_columns = list(table.columns)
    table = with_joined(table, config)
    choose_subject_column(table)
    label = label_column(table, config)
    roles = {role: column for role in ("path", "id", "subject", "modality") if (column := table.find(role))}
    structure = {*roles.values(), table.find("fold")} - {label}
    labels = {label, *(table.find(name) for name in (config.label or "").split(",") if name)}
    features = _feature_columns(table, [name for name in own_columns if name not in structure | labels], config)

    names = table.filled("path") or [f"row {line}" for line in table.lines]
    paths = [path.parent / name for name in names]
    sounds = list(map(Sound, itertools.count(), modalities_of_rows(table), names))
    people = find_people(table, sounds, paths, [None] * len(paths), label)
    corpus = Corpus(LAYOUT, path.parent, Labelling(label) if label else None, notices=people.notices)
    corpus.columns_used = roles | {"features": examples(features, 6)}
    add_samples(
        corpus,
        table,
        sounds,
        people,
        label,
        [name for name in table.columns if name not in structure and name not in features],
    )
    for id, sound, file in zip(people.ids, sounds, paths, strict=True):
        values = {name: _number(table, sound.row, column) for column, name in features.items()}
        is_measured = sum(value % 1 > 0 for value in values.values()) >= _FRACTIONS_OF_A_COPY
        # As the model gets them, so that a copy is found however many digits it was saved with.
        as_float32 = sorted((name, str(np.float32(value))) for name, value in values.items())
        content = digest(as_float32, "" if is_measured else id)
        corpus.recordings.append(Recording(id, sound.modality, file, content, {"sound": content}, values=values))
    set_folds(corpus, table, [sound.row for sound in sounds], config)
    note_its_table(corpus, table, people, config)
    return corpus


def _feature_columns(table: Table, columns: list[str], config: DataConfig) -> dict[str, str]:
    """Finds the columns that `data.features` asks for, each with the name that it goes by."""
    features: dict[str, str] = {}
    for wanted in config.features or ():
        if same := [wanted] if wanted in columns else named(columns, wanted):
            features[same[0]] = wanted
            continue
        found = [
            name for name in columns if (_is_measured(table, name) if wanted == _AUTO else fnmatchcase(name, wanted))
        ]
        if not found:
            problem = "no column of measured numbers" if wanted == _AUTO else f"no column of features '{wanted}'"
            raise CovidnetError(f"data.features: {table.path} has {problem}. {suggest(wanted, columns)}")
        features |= {name: name for name in found}
    return features


def _is_measured(table: Table, column: str) -> bool:
    """Tells a feature from an id, a code, a row's number and what describes the person. Those could leak the label."""
    is_about_people = sounds_like_an_id(column) or sounds_like_a_person(column) or is_outcome(column)
    if is_about_people or is_only_metadata(column) or _NOT_OF_THE_SOUND.fullmatch(" ".join(words_of(column))):
        return False
    cells = [row[column] for row in table.rows if not is_missing(row[column])]
    numbers = [number for number in map(parse_number, cells) if math.isfinite(number)]
    if len(numbers) <= _LEAST_SHARE_OF_NUMBERS * len(cells):
        return False
    is_a_count_of_rows = all(first < second for first, second in itertools.pairwise(numbers))
    return any(number % 1 for number in numbers) or (
        len(set(numbers)) > _MOST_LEVELS_OF_A_CODE and not is_a_count_of_rows
    )


def _number(table: Table, row: int, column: str) -> float:
    cell = table.rows[row][column]
    number = parse_number(cell)
    if not abs(number) < 1e38 and not is_missing(cell):  # what float32 holds
        raise CovidnetError(f"{table.place(row)}: '{column}' holds '{cell}'. Expected a number, or a blank.")
    return number
