"""Finds the recordings that cannot be used, and those that are copies of another."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

from covidnet.audio.channels import channel_to_take, on_channel
from covidnet.audio.decode import TooLong, header_seconds, unreadable
from covidnet.audio.facts import measure
from covidnet.audio.sketch import sketch_of
from covidnet.audio.stretches import AudioFile, Span, Stretch
from covidnet.audio.windows import Description, read_blocks
from covidnet.console import progress
from covidnet.corpus.corpus import Corpus, Recording
from covidnet.corpus.screened_files import ScreenedFiles, Verdicts
from covidnet.errors import CovidnetError, UnusableAudio, examples
from covidnet.files import digest
from covidnet.resources import in_threads
from covidnet.targets import Events

_LARGE_FILE_BYTES = 2**25


def screen(corpus: Corpus, max_seconds: float, cache: Path) -> list[list[Recording]]:
    """Gives each usable recording its `content` and `facts`, and leaves out the others. Returns the exact copies."""
    if not all(recording.is_sound for recording in corpus.recordings):
        return _leave_out_copies(corpus)
    if isinstance(corpus.target, Events):
        max_seconds = math.inf
        for recording in corpus.recordings:
            recording.in_windows = True

    def screen_files(files: list[list[Recording]]) -> list[tuple[Recording, UnusableAudio]]:
        failures = []
        for recordings in files:
            file = _File(names[recordings[0].path], recordings[0].path, max_seconds, screened)
            for recording in recordings:
                try:
                    if file.examine(recording):
                        mended.add(file.name)
                except UnusableAudio as problem:
                    failures.append((recording, problem.with_traceback(None)))
        return failures

    by_file = defaultdict(list)
    for recording in corpus.recordings:
        by_file[recording.path].append(recording)
    files = list(by_file.values())
    # In a long list, handing a thread one file at a time costs more than finding that the file is missing.
    size = 1 + len(files) // 1000
    groups = [files[first : first + size] for first in range(0, len(files), size)]
    screened = ScreenedFiles(cache, corpus.root)
    problems = []
    mended: set[str] = set()
    names = {path: corpus.shown(path) for path in by_file}
    screened.forget_deleted(set(names.values()))
    try:
        with progress("Screening", len(files)) as advance:
            for group, failures in zip(groups, in_threads(screen_files, groups), strict=True):
                problems += failures
                advance(len(group))
                screened.save_if_due()
    finally:
        screened.save()
    too_long = [(recording, str(problem)) for recording, problem in problems if isinstance(problem, TooLong)]
    unusable = [(recording, str(problem)) for recording, problem in problems if not isinstance(problem, TooLong)]
    corpus.leave_out(too_long, "too long")
    corpus.leave_out(unusable, "unusable")
    if mended:
        corpus.add_notice(
            "remark",
            f"{len(mended)} WAV files state a wrong length, or are several files joined "
            f"({examples(sorted(mended))}). All the sound in them is used, which may be more than a player plays.",
        )
    return _leave_out_copies(corpus)


def take_channels(corpus: Corpus, trained: Mapping[str, Collection[int]], max_seconds: float, cache: Path) -> None:
    """Gives each screened recording that names no channel the one that was `trained` on for its modality."""
    taken = 0
    for recording in corpus.recordings:
        if recording.stretch and recording.stretch.channel:
            continue
        try:
            channel = channel_to_take(trained.get(recording.modality, ()), int(recording.facts["channels"]))
        except UnusableAudio as problem:
            raise CovidnetError(f"{recording.path} {problem}. To mix them, give data.columns.channel=none.") from None
        recording.stretch = on_channel(recording.stretch, channel)
        if channel:
            taken += 1
    if taken:
        screen(corpus, max_seconds, cache)
        corpus.add_notice("remark", f"Of {taken} recordings, only the channel that the run was trained on is used.")


def require_some_audio(corpus: Corpus) -> None:
    """Refuses at once a manifest none of whose files exist, instead of row by row."""
    paths = [recording.path for recording in corpus.recordings]
    if corpus.layout == "manifest" and paths and not any(map(os.path.exists, paths)):
        raise CovidnetError(
            f"{len(paths)} of {len(paths)} recordings in {corpus.tables[0]} are unusable: file not found. The first "
            f"was looked for at {paths[0]}. Paths count from the manifest's folder, or from data.audio_folder."
        )


def require_mostly_usable(corpus: Corpus, modalities: list[str] | None, most: float) -> None:
    """Refuses a mostly broken corpus, since what is left of it is unlikely to be a fair sample."""

    def wanted(recording: Recording | None) -> bool:
        return not recording or not modalities or recording.modality in modalities

    # A table may list a recording again, as for each rater. That loses nothing.
    used = {(recording.path, recording.stretch) for recording in corpus.recordings}
    lost = [
        entry
        for entry in corpus.skipped
        if entry.cause != "not selected"
        and wanted(entry.recording)
        and not (entry.recording and (entry.path, entry.recording.stretch) in used)
    ]
    kept = sum(map(wanted, corpus.recordings))
    if len(lost) > most * (len(lost) + kept):
        reasons = Counter("duplicate" if entry.cause == "duplicate" else entry.reason for entry in lost)
        raise CovidnetError(
            f"{len(lost)} of {len(lost) + kept} recordings in {corpus.root} are unusable: "
            f"{examples(f'{reason} ({count})' for reason, count in reasons.most_common())}; "
            f"the first is {corpus.shown(lost[0].path)}. "
            "`covidnet inspect` lists them. To train on the rest all the same, raise data.max_unusable."
        )


class _File:
    """Screens one file. It is hashed once and decoded once, however many recordings are stretches of it."""

    def __init__(self, name: str, path: Path, max_seconds: float, known: ScreenedFiles) -> None:
        self.name = name
        self.path = path
        self.max_seconds = max_seconds
        self.known = known
        self.verdicts: Verdicts = {}
        self.content = ""
        self.file = AudioFile(path)

    def examine(self, recording: Recording) -> bool:
        """Fills in a recording's facts, and returns whether the file's header had to be mended."""
        max_seconds = self.max_seconds
        stretch = recording.stretch
        try:
            if not self.content:
                status = self.path.stat()
                if not stretch and status.st_size > _LARGE_FILE_BYTES and header_seconds(self.path) > max_seconds:
                    raise TooLong(max_seconds)
                self.content, self.verdicts = self.known.look_up(self.name, self.path, status)
        except OSError as error:
            raise unreadable(error) from error
        recording.content = content_of(self.content, stretch)
        key = f"{recording.content} in windows" if recording.in_windows else recording.content
        verdict = self.verdicts.get(key)
        if verdict is None or verdict.get("longer_than", max_seconds) < max_seconds:
            verdict = self.verdicts[key] = self._judge(recording)
            self.known.is_dirty = True
        if "problem" in verdict:
            raise UnusableAudio(verdict["problem"])
        if "longer_than" in verdict or verdict["facts"]["duration"] > max_seconds:
            raise TooLong(max_seconds)
        facts = verdict["facts"]
        # The same sound has the same content, however a row names it.
        if stretch and facts["channels"] == 1:
            stretch = replace(stretch, channel=0)
        if stretch and verdict["is_whole"]:
            stretch = Stretch(0, None, channel=stretch.channel) if stretch.channel else None
        recording.facts = facts
        recording.sketch = verdict["sketch"]
        recording.content = content_of(self.content, stretch)
        recording.stretch = stretch
        recording.span = Span.of(self.content, stretch, facts["sample_rate"], facts["duration"])
        return verdict["is_mended"]

    def _judge(self, recording: Recording) -> dict[str, Any]:
        try:
            if recording.in_windows:
                description = Description()
                is_mended = [
                    block.is_mended for block in description.passing(read_blocks(self.path, recording.channel))
                ]
                facts, sketch = description.facts, description.sketch
                return {"facts": facts, "sketch": sketch, "is_whole": True, "is_mended": any(is_mended)}
            decoded, is_whole = self.file.read(recording.stretch, self.max_seconds)
            facts = measure(decoded)
            sketch = sketch_of(decoded)
            return {"facts": facts, "sketch": sketch, "is_whole": is_whole, "is_mended": decoded.is_mended}
        except TooLong:
            return {"longer_than": self.max_seconds}
        except UnusableAudio as problem:
            if isinstance(problem.__cause__, OSError | MemoryError):  # may pass, so it is not remembered
                raise
            return {"problem": str(problem)}
        except Exception as error:
            raise UnusableAudio(f"cannot be examined ({type(error).__name__}: {error})") from error


def content_of(file: str, stretch: Stretch | None) -> str:
    """Gives a recording's `content`, from the digest of its file."""
    if not stretch:
        return file
    # Stored runs hold digests that were made without the last field, the channel.
    return digest(file, astuple(stretch) if stretch.channel else astuple(stretch)[:-1])


def _leave_out_copies(corpus: Corpus) -> list[list[Recording]]:
    by_digest = defaultdict(list)
    for recording in sorted(corpus.recordings, key=lambda recording: (recording.sample, recording.modality)):
        by_digest[recording.sound_digest].append(recording)
    copies = [group for group in by_digest.values() if len(group) > 1]
    reasons = []
    for group in copies:
        labels = [corpus.samples[recording.sample].label for recording in group]
        if len(set(labels)) > 1:
            for recording, label in zip(group, labels, strict=True):
                rival = next(other for other, other_label in zip(group, labels, strict=True) if other_label != label)
                reason = f"duplicate with conflicting labels: same audio as {corpus.shown(rival.path)}"
                reasons.append((recording, reason))
        else:
            reason = f"duplicate: same audio as {corpus.shown(group[0].path)}"
            reasons += [(recording, reason) for recording in group if recording.sample != group[0].sample]
    corpus.leave_out(reasons, "duplicate")
    return copies
