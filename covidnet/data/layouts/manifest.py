"""A user's own table, with a row for each recording."""

import math
import os
import re
import unicodedata
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.console import warn
from covidnet.data.corpus import (
    DEFAULT_MODALITY,
    FUSION,
    Corpus,
    GivenFold,
    Labelling,
    Recording,
    Sample,
    audio_in,
    file_ids,
)
from covidnet.data.labels import parse_label
from covidnet.data.tables import Table, has_columns, read_table, tables_in
from covidnet.errors import CovidnetError, examples
from covidnet.text import NOT_UNICODE, WESTERN, parse_number, simplify

_OTHER_CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1256",
    "gbk",
    "cp932",
    "cp949",
    "cp950",
    "mac_roman",
)


def detect(folder: Path) -> bool:
    return bool(_manifests(folder))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    first, *others = _manifests(folder)
    if others:
        raise CovidnetError(
            f"{folder} holds several manifests ({examples(p.name for p in (first, *others))}). Name one."
        )
    return read_file(first, config)


def require_some_audio(path: Path) -> None:
    """A long manifest in the wrong place is refused at once, instead of row by row."""
    if path.is_dir() and len(named := tables_in(path, "manifest")) == 1:
        path = named[0]
    elif not path.is_file() or path.stem.lower().startswith(("metadata", "combined_data")):
        return
    if not has_columns(path, ["path"]):
        return
    table = read_table(path, ["path"], code_page=WESTERN)
    cells, folder = table.column("path"), str(path.parent)
    if cells and not table.assumed_code_page and not any(os.path.exists(_locate(folder, cell)) for cell in cells):  # noqa: PTH110
        raise CovidnetError(
            f"{len(cells)} of {len(cells)} recordings in {path} are unusable: file not found. The first was looked "
            f"for at {_locate(folder, cells[0])}. Paths count from the manifest's folder: move it, or mend them."
        )


def read_file(path: Path, config: DataConfig) -> Corpus:
    table, places = _read_with_paths(path)
    paths = list(map(Path, places))
    label = config.label if config.label and table.find(config.label) else "label"
    column = table.find(label)
    corpus = Corpus("manifest", path.parent, Labelling(column) if column else None)
    corpus.has_subject_ids = bool(table.find("subject") or table.find("id"))
    modalities = _modalities(table)
    subjects = _filled(table, "subject")
    ids = _filled(table, "id") or _made_ids(paths, subjects, modalities, path.parent)
    structure = {table.find(role) for role in ("path", "id", "subject", "modality", "fold")} - {column}
    rows_of: dict[tuple[str, str], int] = {}
    for index, (id, modality, row) in enumerate(zip(ids, modalities, table.rows, strict=True)):
        if rows_of.setdefault((id, modality), index) != index:
            raise CovidnetError(
                f"{table.place(index)}: '{id}' has a recording of {modality} in row "
                f"{table.lines[rows_of[id, modality]]} already. Give each sitting its own id, "
                "and the person's name under 'subject'."
            )
        subject = subjects[index] if subjects else id
        sample = corpus.samples.setdefault(id, Sample(id, subject, place=table.place(index)))
        if sample.subject != subject or (column and _conflict(sample.metadata.get(column, ""), row[column])):
            raise CovidnetError(f"{table.place(index)}: '{id}' has another subject or label in {sample.place}.")
        for name, value in row.items():
            if name not in structure and not sample.metadata.get(name):
                sample.metadata[name] = value
        corpus.recordings.append(Recording(id, modality, paths[index]))
    corpus.given_folds = _given_folds(table, ids)
    corpus.note_unlisted(audio for folder in sorted({p.parent for p in paths}) for audio in audio_in(folder, "*"))
    return corpus


def _manifests(folder: Path) -> list[Path]:
    return tables_in(folder, "manifest") or [p for p in tables_in(folder) if has_columns(p, ["path", "label"])]


def _read_with_paths(path: Path) -> tuple[Table, list[str]]:
    """Nothing in a file names its code page, so the one is taken under which most of the audio is found."""

    def attempt(code_page: str) -> tuple[Table, list[str]]:
        table = read_table(path, ["path"], code_page=code_page)
        if not table.rows:
            raise CovidnetError(f"{path} has a header and no rows.")
        folder = str(path.parent)
        return table, [_locate(folder, cell) for cell in _filled(table, "path")]

    table, paths = attempt(WESTERN)
    if table.assumed_code_page and not all(p.isascii() or os.path.exists(p) for p in paths):  # noqa: PTH110
        attempts = [(table, paths), *map(attempt, _OTHER_CODE_PAGES)]
        return max(attempts, key=lambda pair: sum(map(os.path.exists, pair[1])))
    if table.assumed_code_page and all(map(str.isascii, paths)):  # nothing bears the assumption out
        warn(f"{path} {NOT_UNICODE}")
    return table, paths


def _locate(folder: str, cell: str) -> str:
    """As text, since making a Path for each row is most of the work of reading a long manifest."""
    text = cell.replace("\\", "/")
    # macOS and Windows spell accented letters differently.
    spellings = [text] if text.isascii() else [text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD"))]
    paths = [os.path.normpath(os.path.join(folder, spelling)) for spelling in spellings]  # noqa: PTH118
    return next(filter(os.path.exists, paths[1:]), paths[0])


def _filled(table: Table, role: str) -> list[str]:
    """A column with no empty cell; or nothing, where an optional one is absent or wholly empty."""
    cells = table.column(role)
    if not any(cells) and role != "path":
        return []
    if "" in cells:
        raise CovidnetError(
            f"{table.place(cells.index(''))}: '{table.find(role)}' is empty. Fill it or remove the row."
        )
    return cells


def _modalities(table: Table) -> list[str]:
    names = [cell.lower() for cell in _filled(table, "modality")] or [DEFAULT_MODALITY] * len(table.rows)
    for index, name in enumerate(names):
        # It becomes a folder of the run.
        if not re.fullmatch(r"\w[\w -]*", name) or name in (FUSION, "members", "figures", "tables"):
            raise CovidnetError(f"{table.place(index)}: '{name}' cannot name a modality. Use a word such as 'cough'.")
    return names


def _made_ids(paths: list[Path], subjects: list[str], modalities: list[str], root: Path) -> list[str]:
    if subjects and len(set(modalities)) > 1 and len(set(zip(subjects, modalities, strict=True))) == len(paths):
        return subjects  # one sitting each, so the modalities can be fused
    ids, seen = file_ids(paths, root), dict[str, int]()
    for index, id in enumerate(ids):  # a file that is listed twice is a duplicate like any other
        seen[id] = seen.get(id, 0) + 1
        ids[index] = id if seen[id] == 1 else f"{id}#{seen[id]}"
    return ids


def _conflict(first: str, second: str) -> bool:
    same_spelling = not first or not second or simplify(first) == simplify(second)
    return not same_spelling and (parse_label(first) is None or parse_label(first) != parse_label(second))


def _given_folds(table: Table, ids: list[str]) -> list[GivenFold]:
    cells = _filled(table, "fold")
    numbers = [parse_number(cell) for cell in cells]
    texts = [index for index, number in enumerate(numbers) if math.isnan(number)]
    if 0 < len(texts) < len(cells):
        raise CovidnetError(f"{table.place(texts[0])}: expected a fold's number, found '{cells[texts[0]]}'.")
    keys: list = cells if texts else numbers
    pairs = list(zip(ids, keys, strict=False))
    if len(set(keys)) == 1:
        raise CovidnetError(f"{table.path}: every row is in fold {cells[0]}. Give two folds or more, or none.")
    return [
        GivenFold(
            cells[keys.index(key)],
            frozenset(id for id, own in pairs if own != key),
            frozenset(id for id, own in pairs if own == key),
        )
        for key in sorted(set(keys))
    ]
