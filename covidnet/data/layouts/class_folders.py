"""A folder for each class. Inside one may come a folder for each side of a split, and then one for each person."""

from collections.abc import Collection
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.data.audio_files import audio_in, has_audio, possible_audio_in, subfolders
from covidnet.data.corpus import DEFAULT_MODALITY, Corpus, Labelling, Recording, Sample, file_ids
from covidnet.data.fixed_split import roles_of, set_fixed_split
from covidnet.data.labels import parse_label
from covidnet.text import simplify


def detect(folder: Path, class_names: Collection[str] = ()) -> bool:
    """By the usual names of classes, or by these."""
    own = set(map(simplify, class_names))
    return any(
        (parse_label(name) is not None or simplify(name) in own) and has_audio(path)
        for name, path in subfolders(folder).items()
    )


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    corpus = Corpus("class folders", folder, Labelling("class"), has_subject_ids=False)
    paths = [path for inner in subfolders(folder).values() for path in audio_in(inner)]
    ids, places = file_ids(paths, folder), [path.relative_to(folder).parts[:-1] for path in paths]
    below_class = ["".join(place[1:2]) for place in places]
    sides = roles_of(below_class)
    for id, path, (name, *inside) in zip(ids, paths, places, strict=True):
        person = inside[1:] if inside and inside[0] in sides else inside
        corpus.samples[id] = Sample(id, person[0] if person else id, {"class": name}, str(folder / name))
        corpus.recordings.append(Recording(id, DEFAULT_MODALITY, path))
        corpus.has_subject_ids |= bool(person)
    set_fixed_split(corpus, ids, below_class, "the folders in each class")
    corpus.note_unlisted(possible_audio_in(folder))
    return corpus
