"""A folder for each class. Inside one may come folders for the sides of a split and the sounds, and then for people."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import AUDIO_FOLDERS, audio_in, has_audio, possible_audio_in, subfolders
from covidnet.corpus.corpus import DEFAULT_MODALITY, Corpus, Labelling, Recording, Sample, file_ids
from covidnet.corpus.fixed_split import roles_of, set_fixed_split, side_of
from covidnet.errors import examples
from covidnet.label_text import parse_label
from covidnet.notice import Notice
from covidnet.targets.multiclass import ALL_CLASSES
from covidnet.text import simplify, words_of

_KIND = "(heavy|shallow|deep|fast|slow|normal|forced|sustained|three|sounds?|audio|[aeiou])"
_SOUND = "(cough(s|ing)?|breath(s|e|ing)?|speech|voice|vowels?|counting|reading|sentences?|exhalation|heart|lungs?)"
_SOUND_FOLDER = re.compile(rf"({_KIND}_)?{_SOUND}(_{_KIND})?")


@dataclass
class _Place:
    """What a file's folders say of it. `inside` has those that are not yet accounted for."""

    path: Path
    name: str
    inside: list[str]
    side: str = ""
    modality: str = DEFAULT_MODALITY


def class_names(config: DataConfig) -> Collection[str]:
    """The classes that the user has named."""
    return config.classes or config.positive or ()


def class_and_side(name: str) -> tuple[str, str]:
    """Of a folder such as positive_train or TestSetHealthy. Any other has its own name, and no side."""
    words = words_of(name)
    for count in (2, 1) if not side_of(name) else ():
        for rest, side in ((words[:-count], words[-count:]), (words[count:], words[:count])):
            if any(map(str.isalpha, "".join(rest))) and side_of("_".join(side)):  # train_0 may be a fold
                return "_".join(rest), "_".join(side)
    return name, ""


def detect(folder: Path, class_names: Collection[str] = ()) -> bool:
    """By the usual names of classes, or by these."""
    if class_names == ALL_CLASSES:
        return sum(has_audio(path) for name, path in subfolders(folder).items() if not side_of(name)) > 1
    own = set(map(simplify, class_names))
    return any(
        any(
            parse_label(name) is not None or simplify(name) in own for name in (path.name, class_and_side(path.name)[0])
        )
        and has_audio(path)
        for path in subfolders(folder).values()
    )


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    labelling = Labelling("class", undecided=("?", "unlabelled", "unlabeled"))
    corpus = Corpus("class folders", folder, labelling)
    paths = [path for inner in subfolders(folder).values() for path in audio_in(inner)]
    places = _places(folder, paths, [*class_names(config), *(config.negative or ())])
    ids = dict(zip(paths, file_ids(paths, folder), strict=True)) | _ids_of_sittings(places)
    sides = {}
    for place in places:
        id = ids[place.path]
        home = folder / place.path.relative_to(folder).parts[0]
        corpus.samples[id] = Sample(id, place.inside[0] if place.inside else id, {"class": place.name}, str(home))
        corpus.recordings.append(Recording(id, place.modality, place.path))
        sides[id] = place.side
    corpus.has_subject_ids = any(place.inside for place in places)
    corpus.subjects_from = "folder" if corpus.has_subject_ids else "file"
    if len(corpus.modalities) > 1:
        paired = sum(count > 1 for count in Counter(own.sample for own in corpus.recordings).values())
        corpus.notices.append(
            Notice(
                "remark",
                f"The folders in each class are taken for kinds of sound ({examples(corpus.modalities, 6)}). Files of "
                f"one name in several of them are one person's, which holds for {paired} of the {len(corpus.samples)} "
                "samples. To pair them otherwise, list them in a manifest with the columns subject and modality.",
            )
        )
    set_fixed_split(corpus, list(sides), list(sides.values()), "the folders")
    corpus.note_unlisted(possible_audio_in(folder))
    return corpus


def _places(folder: Path, paths: list[Path], named: Collection[str]) -> list[_Place]:
    places = [_Place(path, name, inside) for path in paths for name, *inside in [path.relative_to(folder).parts[:-1]]]
    beside = [place for place in places if side_of(place.name)]  # such as test/, which is no class itself
    within = [place for place in places if not side_of(place.name)]
    by_name = _sides_in_names({place.name for place in within}, named)
    for place in within:
        place.name, place.side = by_name.get(place.name, (place.name, ""))
    classes = {place.name.lower() for place in within}
    for place in beside:
        if place.inside and place.inside[0].lower() in classes:
            place.side, place.name = place.name, place.inside.pop(0)
    places = [place for place in places if not side_of(place.name)]

    _take_sounds(places)
    below = [place for place in within if not place.side and place.inside and side_of(place.inside[0])]
    if roles_of(place.inside[0] for place in below):
        for place in below:
            place.side = place.inside.pop(0)
        _take_sounds(places)
    elif any(place.side for place in places):
        for place in places:
            place.side = place.side or "train"
    return places


def _sides_in_names(folders: set[str], named: Collection[str]) -> dict[str, tuple[str, str]]:
    """Not if the user has named such a folder as a class. And positive_test beside healthy is a test's result."""
    split = {name: class_and_side(name) for name in folders}
    classes = {simplify(name) for name, _ in split.values()}
    if any(side and simplify(name) in map(simplify, named) for name, (_, side) in split.items()):
        return {}
    return split if len(classes) < len(folders) else {name: (own, "") for name, (own, _) in split.items()}


def _take_sounds(places: list[_Place]) -> None:
    """Where all the next folders are called audio, or all are called after a sound, they are no people."""

    def all_are(test: Callable[[str], object]) -> list[_Place]:
        nested = [place for place in places if place.inside]
        return nested if all(test(simplify(place.inside[0])) for place in nested) else []

    for place in all_are(AUDIO_FOLDERS.__contains__):
        del place.inside[0]
    for place in all_are(_SOUND_FOLDER.fullmatch):
        place.modality = place.inside.pop(0).lower()


def _ids_of_sittings(places: list[_Place]) -> dict[Path, str]:
    """cough/ann.wav goes with breath/ann.wav, and cough/ann_cough.wav with breath/ann_breath.wav."""
    if len({place.modality for place in places}) < 2:
        return {}
    sittings: dict[tuple[str, ...], list[_Place]] = defaultdict(list)
    for place in places:
        sound = rf"[\W_]*(?<![a-z])({re.escape(place.modality)}|{_SOUND})(?![a-z])"
        stem = re.sub(sound, "", place.path.stem, flags=re.IGNORECASE).strip("_-. ")
        sittings[place.side, place.name.lower(), *place.inside, *[stem] * bool(stem)].append(place)
    uses = Counter(key[-1] for key in sittings)
    return {
        place.path: key[-1] if uses[key[-1]] == 1 else "/".join(filter(None, key))
        for key, own in sittings.items()
        if len({place.modality for place in own}) == len(own) and key[2:]
        for place in own
    }
