"""A folder for each class. Inside one may come folders for the sides of a split and the sounds, and then for people."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import AUDIO_FOLDERS, audio_in, has_audio, possible_audio_in, subfolders
from covidnet.corpus.corpus import DEFAULT_MODALITY, Corpus, Labelling, Recording, Sample, file_ids
from covidnet.corpus.fixed_split import parse_side, roles_of_sides, set_fixed_split
from covidnet.errors import examples
from covidnet.label_text import parse_label
from covidnet.targets.named_classes import ALL_CLASSES
from covidnet.text import simplify, words_of

_KIND = "(heavy|shallow|deep|fast|slow|normal|forced|sustained|three|sounds?|audio|[aeiou])"
_SOUND = "(cough(s|ing)?|breath(s|e|ing)?|speech|voice|vowels?|counting|reading|sentences?|exhalation|heart|lungs?)"
_SOUND_FOLDER = re.compile(rf"({_KIND}_)?{_SOUND}(_{_KIND})?")


@dataclass
class _File:
    """Holds what a file's folders say about it. `inside` has the folders that are not yet accounted for."""

    path: Path
    name: str
    inside: list[str]
    side: str = ""
    modality: str = DEFAULT_MODALITY


def class_names(config: DataConfig) -> Collection[str]:
    """Gives the classes that the user has named."""
    return config.classes or config.positive or ()


def class_and_side(name: str) -> tuple[str, str]:
    """Splits a folder name such as positive_train or TestSetHealthy. Any other name is returned with no side."""
    if parse_side(name):
        return name, ""
    words = words_of(name)
    for count in (2, 1):
        for rest, side in ((words[:-count], words[-count:]), (words[count:], words[:count])):
            if any(map(str.isalpha, "".join(rest))) and parse_side("_".join(side)):  # train_0 may be a fold
                return "_".join(rest), "_".join(side)
    return name, ""


def detect(folder: Path, class_names: Collection[str] = ()) -> bool:
    """Looks for folders with the usual names of classes, or with `class_names`."""
    if class_names == ALL_CLASSES:
        return sum(has_audio(path) for name, path in subfolders(folder).items() if not parse_side(name)) > 1
    wanted = set(map(simplify, class_names))

    def is_class(name: str) -> bool:
        return parse_label(name) is not None or simplify(name) in wanted

    return any(
        (is_class(path.name) or is_class(class_and_side(path.name)[0])) and has_audio(path)
        for path in subfolders(folder).values()
    )


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    labelling = Labelling("class", undecided=("?", "unlabelled", "unlabeled"))
    corpus = Corpus("class folders", folder, labelling)
    paths = [path for inner in subfolders(folder).values() for path in audio_in(inner)]
    files = _describe_files(folder, paths, [*class_names(config), *(config.negative or ())])
    ids = dict(zip(paths, file_ids(paths, folder), strict=True)) | _ids_of_sittings(files)
    sides = {}
    for file in files:
        id = ids[file.path]
        class_folder = folder / file.path.relative_to(folder).parts[0]
        corpus.samples[id] = Sample(id, file.inside[0] if file.inside else id, {"class": file.name}, str(class_folder))
        corpus.recordings.append(Recording(id, file.modality, file.path))
        sides[id] = file.side
    corpus.has_subject_ids = any(file.inside for file in files)
    corpus.subjects_from = "folder" if corpus.has_subject_ids else "file"
    if len(corpus.modalities) > 1:
        paired = sum(count > 1 for count in Counter(recording.sample for recording in corpus.recordings).values())
        corpus.add_notice(
            "remark",
            f"The folders in each class are taken for kinds of sound ({examples(corpus.modalities, 6)}). Files of "
            f"one name in several of them are one person's, which holds for {paired} of the {len(corpus.samples)} "
            "samples. To pair them otherwise, list them in a manifest with the columns subject and modality.",
        )
    set_fixed_split(corpus, list(sides), list(sides.values()), "the folders")
    corpus.note_unlisted(possible_audio_in(folder))
    return corpus


def _describe_files(folder: Path, paths: list[Path], named: Collection[str]) -> list[_File]:
    files = []
    for path in paths:
        name, *inside = path.relative_to(folder).parts[:-1]
        files.append(_File(path, name, inside))
    in_side_folders = [file for file in files if parse_side(file.name)]  # such as test/, which is no class itself
    in_class_folders = [file for file in files if not parse_side(file.name)]
    by_name = _sides_in_names({file.name for file in in_class_folders}, named)
    for file in in_class_folders:
        file.name, file.side = by_name.get(file.name, (file.name, ""))
    classes = {file.name.lower() for file in in_class_folders}
    for file in in_side_folders:
        if file.inside and file.inside[0].lower() in classes:
            file.side = file.name
            file.name = file.inside.pop(0)
    files = [file for file in files if not parse_side(file.name)]

    _take_sounds(files)
    with_side_below = [
        file for file in in_class_folders if not file.side and file.inside and parse_side(file.inside[0])
    ]
    if roles_of_sides(file.inside[0] for file in with_side_below):
        for file in with_side_below:
            file.side = file.inside.pop(0)
        _take_sounds(files)
    elif any(file.side for file in files):
        for file in files:
            file.side = file.side or "train"
    return files


def _sides_in_names(folders: set[str], named: Collection[str]) -> dict[str, tuple[str, str]]:
    """Splits each folder's name into a class and a side, unless the user has named such a folder as a class.

    A lone positive_test beside healthy is a test's result, and no side.
    """
    split = {name: class_and_side(name) for name in folders}
    classes = {simplify(name) for name, _ in split.values()}
    if any(side and simplify(name) in map(simplify, named) for name, (_, side) in split.items()):
        return {}
    return split if len(classes) < len(folders) else {name: (class_name, "") for name, (class_name, _) in split.items()}


def _take_sounds(files: list[_File]) -> None:
    """Takes off the next level of folders if all are called audio or after a sound, since they are no people."""

    def all_are(test: Callable[[str], object]) -> list[_File]:
        nested = [file for file in files if file.inside]
        return nested if all(test(simplify(file.inside[0])) for file in nested) else []

    for file in all_are(AUDIO_FOLDERS.__contains__):
        del file.inside[0]
    for file in all_are(_SOUND_FOLDER.fullmatch):
        file.modality = file.inside.pop(0).lower()


def _ids_of_sittings(files: list[_File]) -> dict[Path, str]:
    """Gives one sample id to the files of one sitting.

    cough/ann.wav goes with breath/ann.wav, and cough/ann_cough.wav with breath/ann_breath.wav.
    """
    if len({file.modality for file in files}) < 2:
        return {}
    sittings: dict[tuple[str, ...], list[_File]] = defaultdict(list)
    for file in files:
        sound = rf"[\W_]*(?<![a-z])({re.escape(file.modality)}|{_SOUND})(?![a-z])"
        stem = re.sub(sound, "", file.path.stem, flags=re.IGNORECASE).strip("_-. ")
        key = (file.side, file.name.lower(), *file.inside)
        sittings[(*key, stem) if stem else key].append(file)
    uses = Counter(key[-1] for key in sittings)
    ids = {}
    for key, sitting in sittings.items():
        has_name = len(key) > 2
        if has_name and len({file.modality for file in sitting}) == len(sitting):
            for file in sitting:
                ids[file.path] = key[-1] if uses[key[-1]] == 1 else "/".join(filter(None, key))
    return ids
