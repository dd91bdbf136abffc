"""SPRSound, of the BioCAS 2022 challenge: children's lung sounds, each with a JSON file of its events."""

import json
from collections.abc import Iterator
from pathlib import Path

from covidnet.audio.stretches import Stretch
from covidnet.config import DataConfig
from covidnet.corpus.audio_files import audio_in, subfolders
from covidnet.corpus.corpus import Corpus, Labelling, Sample, Skipped
from covidnet.corpus.fixed_split import set_fixed_split
from covidnet.corpus.splits import protocol_of
from covidnet.errors import CovidnetError
from covidnet.targets import Events
from covidnet.targets.timeline import Event, Timeline
from covidnet.text import parse_number, simplify

_EVENTS = ("Normal", "Fine Crackle", "Coarse Crackle", "Wheeze", "Rhonchi", "Stridor", "Wheeze+Crackle")
_RECORDS = ("Normal", "CAS", "DAS", "CAS & DAS", "Poor Quality")
_SET_APART = ("record_annotation", "record_group", "set")
_TASKS = {
    "1-1": Labelling("type", _EVENTS[1:], _EVENTS[:1], restated_by=_SET_APART, challenge="SPRSound"),
    "1-2": Labelling("type", classes=_EVENTS, restated_by=_SET_APART, challenge="SPRSound"),
    "2-1": Labelling(
        "record_group", classes=("Normal", "Adventitious", "Poor Quality"), restated_by=_SET_APART, challenge="SPRSound"
    ),
    "2-2": Labelling("record_annotation", classes=_RECORDS, restated_by=_SET_APART, challenge="SPRSound"),
}
_HEARD = {  # as timed events, unless data.label=type asks for the challenge's own names
    **dict.fromkeys(("Wheeze", "Rhonchi", "Stridor"), ("wheeze",)),
    **dict.fromkeys(("Fine Crackle", "Coarse Crackle"), ("crackle",)),
    "Wheeze+Crackle": ("wheeze", "crackle"),
}
_INTRA = "a test recording of a child who is trained on, which only data.sprsound.test=official scores"
_GENDERS = {"0": "male", "1": "female"}


def detect(folder: Path) -> bool:
    return any(_folder(folder, side, "json") and _folder(folder, side, "wav") for side in ("train", "test"))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    task = config.sprsound.task
    test = config.sprsound.test
    labelling = Labelling("type", restated_by=_SET_APART) if config.target == Events.kind else _TASKS[task]
    corpus = Corpus("SPRSound", folder, labelling)
    audio = []
    for side in ("train", "test"):
        sounds = _folder(folder, side, "wav")
        annotations = _folder(folder, side, "json")
        if sounds:
            audio += audio_in(sounds)
        if not sounds or not annotations:
            continue
        for annotation in sorted(annotations.rglob("[!.]*.json")):
            part = side
            if side == "test":
                part = "intra" if "intra" in annotation.parent.name else "inter"
            _add(corpus, annotation, sounds / f"{annotation.stem}.wav", part, config)
    corpus.note_unlisted(audio)
    sides = ["train" if sample.metadata["set"] == "train" else "test" for sample in corpus.samples.values()]
    set_fixed_split(corpus, list(corpus.samples), sides, f"the challenge's {test} test set")
    corpus.on_both_sides = "kept" if test == "official" else "parted"
    if test == "inter" and protocol_of(corpus, config) == "given" and not config.split_lists:
        intra = [
            recording for recording in corpus.recordings if corpus.samples[recording.sample].metadata["set"] == "intra"
        ]
        corpus.leave_out(((recording, _INTRA) for recording in intra), "not selected")
    return corpus


def _folder(root: Path, side: str, kind: str) -> Path | None:
    """Finds a folder under the name that the challenge gave it, or the one that its publishers now use."""
    inside = subfolders(root)
    return inside.get(f"{side}_{kind}") or inside.get(f"{side}2022_{kind}")


def _add(corpus: Corpus, annotation: Path, sound: Path, part: str, config: DataConfig) -> None:
    try:
        patient, age, gender, location, _ = annotation.stem.split("_")
        content = json.loads(annotation.read_bytes())
        record = content.get("record_annotation") or content["recording_annotation"]
        events = sorted(_events(content["event_annotation"]))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise CovidnetError(
            f"{annotation} is not a valid SPRSound annotation ({type(error).__name__}: {error}). "
            "Download it again, or remove it."
        ) from error
    metadata = {"age": age, "gender": _GENDERS.get(gender, gender), "place": location, "set": part}
    metadata |= {"record_annotation": record, "record_group": "Adventitious" if record in _RECORDS[1:4] else record}
    if config.target == Events.kind:
        has_own_names = simplify(config.label or "") == "type"
        timeline = Timeline(
            Event(start / 1000, end / 1000, name)
            for start, end, kind in events
            for name in ([kind] if has_own_names else _HEARD.get(kind, ()))
        )
        if record == _RECORDS[-1]:
            corpus.skipped.append(Skipped(sound, "it is of poor quality", "not selected"))
        else:
            corpus.add(Sample(annotation.stem, patient, metadata, str(annotation), timeline), "lung", sound)
        return
    if not config.sprsound.task.startswith("1"):
        corpus.add(Sample(annotation.stem, patient, metadata, str(annotation)), "lung", sound)
        return
    if not events:
        corpus.skipped.append(Skipped(sound, "it has no events", "not selected"))
    for start, end, kind in events:
        sample = Sample(f"{annotation.stem}@{start:g}", patient, {"type": kind} | metadata, str(annotation))
        corpus.add(sample, "lung", sound, Stretch(start, end, "milliseconds"))


def _events(listed: list[dict[str, object]]) -> Iterator[tuple[float, float, str]]:
    for event in listed:
        start, end = (parse_number(str(event[edge])) for edge in ("start", "end"))
        if not 0 <= start < end:
            raise ValueError(f"an event from {event['start']} to {event['end']}")
        yield start, end, str(event["type"])
