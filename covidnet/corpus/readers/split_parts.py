"""A fixed split whose sides are small corpora: the folders train/, val/ and test/, or tables of those names."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import get_args

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import AUDIO_FOLDERS, has_audio, possible_audio_in, subfolders
from covidnet.corpus.corpus import Corpus, SubjectSource
from covidnet.corpus.fixed_split import find_side, parse_side, roles_of_sides, set_fixed_split
from covidnet.corpus.readers import class_folders, manifest
from covidnet.corpus.subjects.ids import plain_id
from covidnet.errors import CovidnetError, command, examples


def detect(folder: Path, class_names: Collection[str] = ()) -> bool:
    return bool(_parts(folder, class_names))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    return read_parts(folder, _parts(folder, class_folders.class_names(config)), config, cache)


def side_tables(tables: Iterable[Path]) -> dict[str, Path]:
    """Gives the tables that together make a split, by name."""
    parts = {path.stem: path for path in tables if find_side(path.stem)}
    return parts if roles_of_sides(parts) else {}


def read_parts(folder: Path, paths: dict[str, Path], config: DataConfig, cache: Path) -> Corpus:
    part_config = config.model_copy(update={"protocol": "kfold"})  # so that a part does not speak of a split of its own
    parts = {name: _read_part(path, part_config, cache) for name, path in paths.items()}
    first = next(iter(parts.values()))
    corpus = Corpus(first.layout, folder, first.labelling, columns_used=first.columns_used)
    corpus.tables = [table for part in parts.values() for table in part.tables]
    corpus.joined_tables = first.joined_tables
    corpus.subjects_from = max((part.subjects_from for part in parts.values()), key=get_args(SubjectSource).index)
    corpus.has_subject_ids = all(part.has_subject_ids for part in parts.values())
    uses = Counter(id for part in parts.values() for id in part.samples)
    sides = {}
    for name, part in parts.items():
        if part.labelling != first.labelling:
            raise CovidnetError(f"{paths[name]} has its labels under another header than the other sides. Rename it.")
        ids = {id: id if uses[id] == 1 else f"{name}/{id}" for id in part.samples}
        for id, sample in part.samples.items():
            subject = sample.subject if part.has_subject_ids else ids.get(sample.subject, sample.subject)
            corpus.samples[ids[id]] = replace(sample, id=ids[id], subject=subject)
            sides[ids[id]] = name
        corpus.recordings += [replace(recording, sample=ids[recording.sample]) for recording in part.recordings]
        corpus.rows_without_audio += part.rows_without_audio
        corpus.notices += part.notices
        corpus.questions += part.questions
        corpus.assumptions += part.assumptions
    corpus.notices = list(dict.fromkeys(corpus.notices))
    if not corpus.has_subject_ids:
        _keep_files_together(corpus)
        spellings = Counter(plain for part in parts.values() for plain in set(map(plain_id, part.samples)))
        shared = [id for id in uses if spellings[plain_id(id)] > 1]
        if "id" in corpus.columns_used and shared and not all(map(_has_counted_rows, parts.values())):
            column = corpus.columns_used["id"]
            corpus.ask(
                "unsure subjects",
                f"{len(shared)} ids are on several sides of the split ({examples(shared)}). If they name people, give "
                f"{command(f'data.columns.subject={column}')}; if not, data.columns.id=none.",
            )
    are_tables = all(path.is_file() for path in paths.values())
    set_fixed_split(corpus, list(sides), list(sides.values()), "the tables" if are_tables else "the folders")
    corpus.note_unlisted(possible_audio_in(folder))
    return corpus


def _has_counted_rows(part: Corpus) -> bool:
    """Tells whether the ids only count the rows, from 0 or from 1."""
    return any(list(part.samples) == list(map(str, range(first, first + len(part.samples)))) for first in (0, 1))


def _keep_files_together(corpus: Corpus) -> None:
    """Gives the stretches of one file one subject, on whichever side they are listed."""
    subjects: dict[Path, str] = {}
    for recording in corpus.recordings:
        if recording.stretch:
            sample = corpus.samples[recording.sample]
            sample.subject = subjects.setdefault(recording.path, sample.subject)


def _parts(folder: Path, class_names: Collection[str]) -> dict[str, Path]:
    """Finds the sides that have labels. Any other manifest in the folder describes the corpus better."""
    if tables := manifest.manifests_in(folder):
        return side_tables(tables)
    inside = {path.name: _unwrapped(path, class_names) for name, path in subfolders(folder).items() if parse_side(name)}
    # A side may hold only the class that has no known name.
    classes = {name for path in inside.values() if class_folders.detect(path, class_names) for name in subfolders(path)}
    parts = {
        name: path for name, path in inside.items() if manifest.detect(path) or class_folders.detect(path, classes)
    }
    return parts if roles_of_sides(parts) else {}


def _unwrapped(side: Path, class_names: Collection[str]) -> Path:
    """Gives the folder that holds a side's classes, which may be one like train/audio/."""
    if manifest.detect(side) or class_folders.detect(side, class_names):
        return side
    inside = [path for path in subfolders(side).values() if has_audio(path)]
    is_wrapper = len(inside) == 1 and (
        inside[0].name.lower() in AUDIO_FOLDERS or class_folders.detect(inside[0], class_names)
    )
    return inside[0] if is_wrapper else side


def _read_part(path: Path, config: DataConfig, cache: Path) -> Corpus:
    if path.is_file():
        return manifest.read_file(path, config)
    return (manifest if manifest.detect(path) else class_folders).read(path, config, cache)
