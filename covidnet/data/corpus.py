"""What every layout's reader gives."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from covidnet.audio.decode import AUDIO_SUFFIXES
from covidnet.audio.facts import Facts

FUSION = "fusion"
DEFAULT_MODALITY = "audio"

Cause = Literal["unusable", "too long", "duplicate", "not selected"]


@dataclass
class Sample:
    """One sitting of a subject: what gets a score."""

    id: str
    subject: str
    metadata: dict[str, str] = field(default_factory=dict)
    place: str = ""  # the table and row that describe it, for errors
    label: int | None = None


@dataclass
class Recording:
    sample: str
    modality: str
    path: Path
    content: str = ""  # the digest of its bytes, once screened
    facts: Facts = field(default_factory=dict)


@dataclass(frozen=True)
class Skipped:
    path: Path
    reason: str
    cause: Cause
    recording: Recording | None = None


@dataclass(frozen=True)
class Labelling:
    """A layout's own label. With no `positive`, the usual spellings are understood."""

    column: str
    positive: tuple[str, ...] = ()
    negative: tuple[str, ...] = ()
    undecided: tuple[str, ...] = ("?",)
    restated_by: tuple[str, ...] = ()  # columns that the audit sets apart


@dataclass(frozen=True)
class GivenFold:
    name: str
    training: frozenset[str]
    scored: frozenset[str]


@dataclass(frozen=True)
class Link:
    """Two subjects who share a recording, and so are taken to be one person."""

    subject: str  # the name that both now have
    reason: str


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
    has_subject_ids: bool = True
    links: list[Link] = field(default_factory=list)

    @property
    def modalities(self) -> list[str]:
        return sorted({recording.modality for recording in self.recordings})

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for sample in self.samples.values() for name in sample.metadata))

    @property
    def is_demo(self) -> bool:
        return "synthetic_demo" in next(iter(self.samples.values()), Sample("", "")).metadata

    def leave_out(self, reasons: Iterable[tuple[Recording, str]], cause: Cause) -> None:
        skipped = [Skipped(recording.path, reason, cause, recording) for recording, reason in reasons]
        gone = {id(entry.recording) for entry in skipped}
        self.skipped += skipped
        self.recordings = [recording for recording in self.recordings if id(recording) not in gone]

    def note_unlisted(self, audio: Iterable[Path]) -> None:
        listed = {recording.path for recording in self.recordings} | {entry.path for entry in self.skipped}
        self.audio_without_rows = [path for path in audio if path not in listed]

    def shown(self, path: Path) -> str:
        """A path as tables and messages give it."""
        return path.as_posix().removeprefix(self.root.as_posix().removesuffix("/") + "/")


def audio_in(folder: Path, pattern: str = "**/*") -> list[Path]:
    """Audio files by suffix, less hidden ones such as the `._` files that macOS adds."""
    return sorted(
        path
        for path in folder.glob(pattern)
        if path.suffix.lower() in AUDIO_SUFFIXES
        and not any(part.startswith((".", "__MACOSX")) for part in path.parts[len(folder.parts) :])
        and not path.is_dir()
    )


def subfolders(folder: Path) -> dict[str, Path]:
    """The visible folders inside, by their names in lower case."""
    inside = sorted(folder.iterdir()) if folder.is_dir() else []
    return {p.name.lower(): p for p in inside if not p.name.startswith((".", "__")) and p.is_dir()}


def file_ids(paths: list[Path], root: Path) -> list[str]:
    """Each file's stem, or its path from `root` where stems collide."""
    stems = Counter(path.stem for path in paths)
    return [
        path.stem
        if stems[path.stem] == 1
        else (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()
        for path in paths
    ]
