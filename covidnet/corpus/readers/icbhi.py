"""ICBHI 2017: lung sounds, each with a list of its breathing cycles, and three tables without a header."""

import re
from pathlib import Path

from covidnet.audio.stretches import Stretch
from covidnet.config import DataConfig
from covidnet.corpus.audio_files import audio_in, subfolders
from covidnet.corpus.corpus import Corpus, Labelling, Sample, Skipped
from covidnet.corpus.fixed_split import set_fixed_split
from covidnet.corpus.tables import tables_in
from covidnet.errors import CovidnetError
from covidnet.text import decode_text, parse_number

_NAME = re.compile(r"(\d{3})_[0-9a-z]{3}_([A-Za-z]{2})_(sc|mc)_(\w+)")
_FOLDERS = ("icbhi_final_database", "audio_and_txt_files")
_CYCLES = {"0 0": "normal", "1 0": "crackles", "0 1": "wheezes", "1 1": "both"}
_DEMOGRAPHICS = ("age", "sex", "bmi", "child_weight", "child_height")


def detect(folder: Path) -> bool:
    return bool(_audio_folder(folder))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    inner = _audio_folder(folder) or folder
    table_folders = [inner, *inner.absolute().parents[:3]]  # Kaggle's copy has a table two folders up
    diagnoses, people, split = (
        _read_rows(table_folders, pattern) for pattern in (".*diagnosis", ".*demographic_info.*", ".*train_test")
    )
    if config.icbhi.task == "cycles":
        labelling = Labelling("cycle", classes=tuple(_CYCLES.values()), challenge="ICBHI 2017")
    elif diagnoses:
        labelling = Labelling("diagnosis", classes=tuple(sorted({cells[0] for cells in diagnoses.values()})))
    else:
        raise CovidnetError(f"data.icbhi.task=diagnosis needs ICBHI_Challenge_diagnosis.txt in {folder}.")
    corpus = Corpus("ICBHI 2017", folder, labelling, on_both_sides="parted")
    sides = []
    # One file's stethoscope is named otherwise in the split than on disk.
    side_by_file = {name.rpartition("_")[0]: cells[0] for name, cells in split.items()}
    for annotation, name in _cycle_lists(inner):
        patient, location, mode, stethoscope = name.groups()
        metadata = {"place": location, "mode": mode, "stethoscope": stethoscope}
        metadata |= dict(zip(["diagnosis"], diagnoses.get(patient, ()), strict=False))
        metadata |= dict(zip(_DEMOGRAPHICS, people.get(patient, ()), strict=False))
        cycles = _cycles(annotation) if config.icbhi.task == "cycles" else [(None, "")]
        if not cycles:
            corpus.skipped.append(Skipped(annotation.with_suffix(".wav"), "it has no cycles", "not selected"))
        for stretch, kind in cycles:
            id = f"{annotation.stem}@{stretch.start:g}" if stretch else annotation.stem
            sample = Sample(id, patient, ({"cycle": kind} if kind else {}) | metadata, str(annotation))
            corpus.add(sample, "lung", annotation.with_suffix(".wav"), stretch)
            sides.append(side_by_file.get(annotation.stem.rpartition("_")[0], ""))
    set_fixed_split(corpus, list(corpus.samples), sides, "the challenge's list")
    if not split and not config.split_lists:
        corpus.add_notice(
            "unused split", "The challenge's split is not used, since ICBHI_challenge_train_test.txt is not there."
        )
    corpus.note_unlisted(audio_in(inner))
    return corpus


def _audio_folder(folder: Path) -> Path | None:
    inside = subfolders(folder)
    return next((path for path in (*map(inside.get, _FOLDERS), folder) if path and _cycle_lists(path)), None)


def _cycle_lists(folder: Path) -> list[tuple[Path, re.Match[str]]]:
    return [(path, name) for path in sorted(folder.glob("???_*.txt")) if (name := _NAME.fullmatch(path.stem))]


def _cycles(annotation: Path) -> list[tuple[Stretch | None, str]]:
    cycles: list[tuple[Stretch | None, str]] = []
    for line, cells in enumerate(_cells(annotation, r"\s+"), 1):
        start, end = map(parse_number, [*cells, ""][:2])
        if (kind := _CYCLES.get(" ".join(cells[2:]))) and 0 <= start < end:
            cycles.append((Stretch(start, end), kind))
        elif any(cells):
            raise CovidnetError(
                f"{annotation}, row {line}: expected a start, an end, and 0 or 1 for crackles and wheezes."
            )
    return cycles


def _read_rows(folders: list[Path], pattern: str) -> dict[str, list[str]]:
    """Reads a table's rows by their first cell, which begins with a patient's number. A header is passed over."""
    paths = [path for folder in folders for path in tables_in(folder, pattern) if path.suffix in (".txt", ".csv")]
    rows = _cells(paths[0], r"[\s,;]+") if paths else []
    return {key: ["" if cell == "NA" else cell for cell in rest] for key, *rest in rows if key[:3].isdigit() and rest}


def _cells(path: Path, separator: str) -> list[list[str]]:
    lines = decode_text(path.read_bytes()).replace('"', "").splitlines()
    return [re.split(separator, line.strip()) for line in lines]
