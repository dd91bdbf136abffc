"""The corpus as every layout's reader gives it."""

import itertools
import posixpath
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from covidnet.audio.cough_finder import Cough
from covidnet.audio.facts import Facts
from covidnet.audio.formats import is_audio
from covidnet.audio.stretches import Span, Stretch
from covidnet.cache.uses import Uses
from covidnet.files import digest
from covidnet.notice import Kind, Notice
from covidnet.targets import BINARY, Label, Target

FUSION = "fusion"
DEFAULT_MODALITY = "audio"
LINK_COLUMNS = ("kind", "subject", "other", "reason")

Cause = Literal["unusable", "too long", "duplicate", "not selected", "trained on", "without a cough"]
SubjectSource = Literal["known", "inferred", "column", "id", "folder", "file"]
"""It is `known` if the layout or the user has said who is who, `column` if only a header suggests it, and `inferred`
if a likelier person was found than the one that the layout gave."""


@dataclass
class Sample:
    """A sample is one sitting of a subject, and is what gets a score."""

    id: str
    subject: str
    metadata: dict[str, str] = field(default_factory=dict)
    location: str = ""  # the table and row that describe it, for errors
    label: Label | None = None


@dataclass
class Recording:
    sample: str
    modality: str
    path: Path
    content: str = ""  # the digest of its bytes and its stretch, once screened
    facts: Facts = field(default_factory=dict)
    stretch: Stretch | None = None
    span: Span | None = None  # once screened
    sketch: str = ""  # once screened
    coughs: list[Cough] = field(default_factory=list)  # if only these are used
    in_windows: bool = False  # it may be of any length, and is read window by window, as for timed events
    listed_as: str = ""  # its path as a manifest has it
    values: dict[str, float] = field(default_factory=dict)  # for a row of ready-made features, which has no audio

    @property
    def is_sound(self) -> bool:
        return not self.values

    @property
    def seconds(self) -> float:
        """Gives its length, once it is screened."""
        return float(self.facts["duration"]) if self.is_sound else 0.0

    @property
    def used_content(self) -> str:
        """Names the part of the recording that is used.

        The name begins with `content`, by which the cache finds the entries to delete.
        """
        return f"{self.content}-{digest([cough[:2] for cough in self.coughs])[:12]}" if self.coughs else self.content

    @property
    def sound_digest(self) -> str:
        """Identifies the decoded samples. It is known after screening."""
        return str(self.facts["sound"])

    @property
    def channel(self) -> int:
        return self.stretch.channel if self.stretch else 0

    def explain(self, problem: object) -> str:
        return f"{problem} ({self.stretch})" if self.stretch else str(problem)


@dataclass(frozen=True)
class Skipped:
    path: Path
    reason: str
    cause: Cause
    recording: Recording | None = None


@dataclass(frozen=True)
class Labelling:
    """Describes a layout's label. With no `positive` and no `classes`, the usual spellings are understood."""

    column: str
    positive: tuple[str, ...] = ()
    negative: tuple[str, ...] = ()
    undecided: tuple[str, ...] = ("?",)
    restated_by: tuple[str, ...] = ()  # columns that the audit sets apart
    classes: tuple[str, ...] = ()
    challenge: str = ""  # whose score the results give


@dataclass(frozen=True)
class GivenFold:
    name: str
    training: frozenset[str]
    scored: frozenset[str]
    inner: frozenset[str] = frozenset()  # if empty, it is made from `training`


@dataclass(frozen=True)
class Link:
    """Records a sign that two subjects, named as they were read, are one person."""

    kind: str
    first: str
    second: str
    reason: str
    labels_differ: bool = False


@dataclass
class Corpus:
    layout: str
    root: Path
    labelling: Labelling | None  # None for a blind set
    samples: dict[str, Sample] = field(default_factory=dict)
    recordings: list[Recording] = field(default_factory=list)
    given_folds: list[GivenFold] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    rows_without_audio: list[str] = field(default_factory=list)
    audio_without_rows: list[Path] = field(default_factory=list)
    track_ids: dict[tuple[str, str], str] = field(default_factory=dict)  # (sample, track): a blind set's own id
    class_of: dict[str, Label | None] = field(default_factory=dict)  # by each cell; None if it is left out
    target: Target = BINARY
    has_subject_ids: bool = True
    subjects_from: SubjectSource = "known"
    named_subjects: dict[str, str] = field(default_factory=dict)  # by sample id, before anything is inferred
    inferred_people: str = ""  # says where a likelier person was taken from
    links: list[Link] = field(default_factory=list)
    renamed: dict[str, str] = field(default_factory=dict)  # the subject that each linked id now goes by
    tables: list[Path] = field(default_factory=list)  # the manifests that it was read from
    has_fixed_split: bool = False
    split_source: str = ""  # where the given folds came from, in words
    on_both_sides: Literal["refused", "parted", "kept"] = "refused"  # for a person on two sides of a given fold
    test_subsets: list[str] = field(default_factory=list)  # columns that flag scored samples with metrics of their own
    columns_used: dict[str, str] = field(default_factory=dict)  # by their keys under `data.columns`
    joined_tables: dict[str, str] = field(default_factory=dict)  # each with its key
    submission_ids: frozenset[str] = frozenset()  # where a challenge wants only some of the samples scored
    notices: list[Notice] = field(default_factory=list)
    questions: list[Notice] = field(default_factory=list)
    """What must be answered before training. Each has the kind of notice that it becomes for a run that has begun."""
    assumptions: list[str] = field(default_factory=list)  # those of the notices that are about which sound is read
    cache_uses: Uses = field(default_factory=Uses, compare=False)  # where the audio itself lies in the cache

    @property
    def modalities(self) -> list[str]:
        return sorted({recording.modality for recording in self.recordings})

    @property
    def recorded_samples(self) -> list[Sample]:
        """Lists the samples with a recording that is not left out, in the order of the recordings."""
        return [self.samples[id] for id in dict.fromkeys(recording.sample for recording in self.recordings)]

    @property
    def recorded_subjects(self) -> set[str]:
        return {sample.subject for sample in self.recorded_samples}

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for sample in self.samples.values() for name in sample.metadata))

    @property
    def is_demo(self) -> bool:
        return "synthetic_demo" in next(iter(self.samples.values()), Sample("", "")).metadata

    def add(self, sample: Sample, modality: str, path: Path, stretch: Stretch | None = None) -> None:
        """Adds a sample with one recording. An id that is taken gets #2, #3 and so on."""
        ids = (f"{sample.id}#{number}" if number > 1 else sample.id for number in itertools.count(1))
        sample.id = next(id for id in ids if id not in self.samples)
        self.samples[sample.id] = sample
        self.recordings.append(Recording(sample.id, modality, path, stretch=stretch))

    def add_notice(self, kind: Kind, text: str) -> None:
        self.notices.append(Notice(kind, text))

    def ask(self, kind: Kind, question: str) -> None:
        self.questions.append(Notice(kind, question))

    def label_cell(self, id: str) -> object:
        """Gives a sample's label as tables hold it."""
        label = self.samples[id].label
        return None if label is None else self.target.cell_of(label)

    def samples_by_class(self, samples: Iterable[Sample] | None = None) -> dict[str, list[Sample]]:
        """Gives, for each of the target's names, those of the samples that have it; by default of all."""
        labelled = [
            sample for sample in (self.samples.values() if samples is None else samples) if sample.label is not None
        ]
        members = self.target.members_of_classes(np.array([sample.label for sample in labelled]))
        return {name: list(itertools.compress(labelled, has_it)) for name, has_it in members.items()}

    def leave_out(self, reasons: Iterable[tuple[Recording, str]], cause: Cause) -> None:
        skipped = [
            Skipped(recording.path, recording.explain(reason), cause, recording) for recording, reason in reasons
        ]
        left_out = {id(entry.recording) for entry in skipped}
        self.skipped += skipped
        self.recordings = [recording for recording in self.recordings if id(recording) not in left_out]

    def note_unlisted(self, audio: Iterable[Path]) -> None:
        listed = {recording.path for recording in self.recordings} | {entry.path for entry in self.skipped}
        self.audio_without_rows = [path for path in audio if path not in listed]

    @property
    def unlisted_inside(self) -> list[Path]:
        """Lists the audio without rows under the root.

        A manifest may take a recording from elsewhere, and what lies beside that is not part of the corpus.
        """
        if not self.audio_without_rows or all(
            recording.path.is_relative_to(self.root) for recording in self.recordings
        ):
            return self.audio_without_rows
        return [path for path in self.audio_without_rows if path.is_relative_to(self.root)]

    def unused_files(self) -> list[tuple[str, str]]:
        """Lists the files that were skipped or that nothing lists, each with the reason."""
        reasons = [(entry.path, entry.reason) for entry in self.skipped]
        for path in self.unlisted_inside:
            reasons.append((path, "no row or class folder has it" if is_audio(path) else "not in a known audio format"))
        return [(self.shown(path), reason) for path, reason in reasons]

    def link_rows(self) -> list[tuple[str, ...]]:
        return [(link.kind, link.first, link.second, link.reason) for link in self.links]

    def as_listed(self, recording: Recording) -> str:
        return recording.listed_as or self.shown(recording.path)

    def shown(self, path: Path) -> str:
        """Gives a path as tables and messages show it."""
        text = path.as_posix()
        root = self.root.as_posix()
        if not text.startswith(root):  # a manifest's paths have no `..` left
            root = posixpath.normpath(root)
        return text.removeprefix(root.removesuffix("/") + "/")


def without_stretch(reason: str) -> str:
    """Takes off what `Recording.explain` added, so that the stretches of many files count under one reason."""
    return re.sub(r" \((from \d|channel ).*\)$", "", reason)


def file_ids(paths: list[Path], root: Path) -> list[str]:
    """Gives each file's stem, or its path from `root` where stems collide."""
    stems = Counter(path.stem for path in paths)
    ids = []
    for path in paths:
        if stems[path.stem] == 1:
            ids.append(path.stem)
        else:
            ids.append((path.relative_to(root) if path.is_relative_to(root) else path).as_posix())
    return ids
