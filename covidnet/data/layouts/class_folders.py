"""A folder for each class. A folder inside one is taken to hold one person's recordings."""

from pathlib import Path

from covidnet.config import DataConfig
from covidnet.data.corpus import (
    DEFAULT_MODALITY,
    Corpus,
    Labelling,
    Recording,
    Sample,
    audio_in,
    file_ids,
    subfolders,
)
from covidnet.data.labels import parse_label


def detect(folder: Path) -> bool:
    return any(parse_label(name) is not None and audio_in(path) for name, path in subfolders(folder).items())


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    corpus = Corpus("class folders", folder, Labelling("class"), has_subject_ids=False)
    paths = [path for inner in subfolders(folder).values() for path in audio_in(inner)]
    for id, path in zip(file_ids(paths, folder), paths, strict=True):
        name, *person, _ = path.relative_to(folder).parts
        corpus.samples[id] = Sample(id, person[0] if person else id, {"class": name}, str(folder / name))
        corpus.recordings.append(Recording(id, DEFAULT_MODALITY, path))
        corpus.has_subject_ids |= bool(person)
    corpus.note_unlisted(audio_in(folder, "*"))
    return corpus
