"""A folder for each class. Inside one may come a folder for each side of a split, and then one for each person."""

from collections.abc import Collection
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.data.audio_files import audio_in, has_audio, possible_audio_in, subfolders
from covidnet.data.corpus import DEFAULT_MODALITY, Corpus, Labelling, Recording, Sample, file_ids
from covidnet.data.fixed_split import roles_of, set_fixed_split, side_of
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
    labelling = Labelling("class", undecided=("?", "unlabelled", "unlabeled"))
    corpus = Corpus("class folders", folder, labelling, has_subject_ids=False)
    paths = [path for inner in subfolders(folder).values() for path in audio_in(inner)]
    places = {path: path.relative_to(folder).parts[:-1] for path in paths}
    classes = {place[0].lower() for place in places.values() if not side_of(place[0])}
    has_sides_below = bool(roles_of(place[1] for place in places.values() if place[1:] and side_of(place[1])))
    sides = {}
    for id, (path, (name, *inside)) in zip(file_ids(paths, folder), places.items(), strict=True):
        side = "" if has_sides_below else "train"
        if side_of(name):  # such as test/ beside the classes, which is no class itself
            if not inside or inside[0].lower() not in classes:
                continue
            side, name, inside = name, inside[0], inside[1:]
        elif has_sides_below and inside and side_of(inside[0]):
            side, *inside = inside
        corpus.samples[id], sides[id] = (
            Sample(id, inside[0] if inside else id, {"class": name}, str(folder / name)),
            side,
        )
        corpus.recordings.append(Recording(id, DEFAULT_MODALITY, path))
        corpus.has_subject_ids |= bool(inside)
    corpus.subjects_from = "folder" if corpus.has_subject_ids else "file"
    set_fixed_split(corpus, list(sides), list(sides.values()), "the folders")
    corpus.note_unlisted(possible_audio_in(folder))
    return corpus
