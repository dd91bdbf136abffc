"""The folder that `covidnet collect` fills. Its server may add and delete sittings while this reads."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from covidnet.audio.formats import has_audio_suffix
from covidnet.cache.snapshots import Snapshot, remove_abandoned_snapshots
from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus, Labelling, Recording, Sample, Skipped
from covidnet.corpus.readers import collected_format as stored
from covidnet.corpus.readers.collected_format import LABEL_COLUMN, LabelRule, Sitting
from covidnet.errors import CovidnetError
from covidnet.text import simplify

_UNLABELLED = "unlabelled"


class NothingCollected(CovidnetError):
    """Stops training. For `inspect` it is no error, and the empty `corpus` is described."""

    corpus: Corpus


@dataclass
class KeptRecording(Recording):
    """Holds on to its snapshot, since a recording can outlive its corpus."""

    snapshot: Snapshot | None = None


@dataclass
class KeptCorpus(Corpus):
    """Names a file by its place in the collection, wherever it is read from."""

    snapshot: Snapshot | None = None

    def shown(self, path: Path) -> str:
        if self.snapshot and path.is_relative_to(self.snapshot.folder):
            return path.relative_to(self.snapshot.folder).as_posix()
        return super().shown(path)


def detect(folder: Path) -> bool:
    return (folder / stored.MARKER).is_file()


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    stored.require_known_format(folder)
    remove_abandoned_snapshots(cache)
    is_served = (folder / stored.INCOMING).is_dir()
    corpus = KeptCorpus("covidnet collect", folder, None, snapshot=Snapshot(folder, cache) if is_served else None)
    audio = set(_audio_under(folder))  # first, so that a sitting that arrives meanwhile is not taken for strays
    rules: list[LabelRule] = []
    for subject in _folders_in(folder / stored.SUBJECTS):
        for sitting_folder in _folders_in(subject):
            if sitting := _add_sitting(corpus, sitting_folder):
                audio -= {stored.sound_file(sitting_folder, sound) for sound in sitting.sounds}
                if sitting.label_rule not in rules:
                    rules.append(sitting.label_rule)
    corpus.audio_without_rows = sorted(path for path in audio if path.exists())
    _set_labelling(corpus, rules, config)
    if not corpus.samples and not corpus.skipped:
        empty = NothingCollected(f"{folder} holds no submission yet. Volunteers send them through `covidnet collect`.")
        empty.corpus = corpus
        raise empty
    return corpus


def _add_sitting(corpus: KeptCorpus, sitting_folder: Path) -> Sitting | None:
    """Adds a whole sitting to the corpus, or nothing if it is damaged or has just been deleted."""
    record = sitting_folder / stored.SITTING_FILE
    try:
        sitting = Sitting.model_validate_json(record.read_bytes())
    except (OSError, ValidationError) as error:
        if sitting_folder.exists():
            problem = error.strerror if isinstance(error, OSError) else "it is damaged"
            corpus.skipped.append(Skipped(record, f"the sitting's record cannot be read: {problem}", "unusable"))
        return None
    paths = {sound: stored.sound_file(sitting_folder, sound) for sound in sitting.sounds}
    if corpus.snapshot:
        paths = {sound: corpus.snapshot.keep(path) for sound, path in paths.items()}
    if not sitting_folder.exists():
        return None
    id = stored.sample_id(sitting_folder)
    corpus.samples[id] = Sample(id, sitting_folder.parent.name, _metadata(sitting), str(record))
    corpus.recordings += [KeptRecording(id, sound, path, snapshot=corpus.snapshot) for sound, path in paths.items()]
    return sitting


def _metadata(sitting: Sitting) -> dict[str, str]:
    cells = {LABEL_COLUMN: _label(sitting)}
    for question, answer in sitting.answers.items():
        if isinstance(answer, str):
            cells[question] = answer
        else:
            for choice, is_ticked in answer.items():
                cells[stored.choice_column(question, choice)] = "yes" if is_ticked else "no"
    captures = sitting.sounds.values()
    cells |= {
        "date": sitting.received[:10],
        "study_version": sitting.study_version,
        "browser": sitting.browser.name,
        "browser_version": sitting.browser.version,
        "platform": sitting.browser.platform,
        "device_rate": "+".join(sorted({str(capture.device_rate) for capture in captures if capture.device_rate})),
        "processing": "+".join(sorted({name for capture in captures for name in capture.processing})) or "off",
    }
    if sitting.location:
        cells |= {"latitude": str(sitting.location.latitude), "longitude": str(sitting.location.longitude)}
    return cells


def _label(sitting: Sitting) -> str:
    rule = sitting.label_rule
    answer = sitting.answers.get(rule.question)
    if answer in rule.positive:
        return "positive"
    return "negative" if answer in rule.negative else _UNLABELLED


def _set_labelling(corpus: Corpus, rules: list[LabelRule], config: DataConfig) -> None:
    questions = tuple(dict.fromkeys(rule.question for rule in rules))
    corpus.labelling = Labelling(LABEL_COLUMN, ("positive",), ("negative",), (_UNLABELLED,), restated_by=questions)
    if config.label and simplify(config.label) != LABEL_COLUMN:
        for sample in corpus.samples.values():  # else the audit would find that it gives the chosen label away
            del sample.metadata[LABEL_COLUMN]
        return
    if count := sum(sample.metadata[LABEL_COLUMN] == _UNLABELLED for sample in corpus.samples.values()):
        corpus.add_notice(
            "remark", f"{count} of {len(corpus.samples)} sittings have no label. They are kept, but not trained on."
        )
    if len(rules) > 1:
        corpus.add_notice(
            "unsure label",
            "The study's `label` was edited while collecting, and each sitting is labelled as the study then said. "
            "To label all by one rule, give data.label, data.positive and data.negative.",
        )


def _folders_in(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_dir() and not path.name.startswith("."))
    except FileNotFoundError:  # nobody has come yet, or this subject has just been deleted
        return []
    except OSError as error:
        raise CovidnetError(f"Cannot look into {folder}: {error.strerror or error}.") from error


def _audio_under(folder: Path) -> Iterator[Path]:
    """Yields the audio files. Unlike `audio_in`, it passes over a folder that is deleted meanwhile."""
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(parent, name) for name in names if has_audio_suffix(name) and not name.startswith("."))
