"""Finds the recordings that cannot be used, and those that are copies of another."""

import contextlib
import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from covidnet.audio.decode import TooLong, decode_file, header_seconds, unreadable
from covidnet.audio.facts import measure
from covidnet.console import progress
from covidnet.data.corpus import Corpus, Recording
from covidnet.errors import CovidnetError, UnusableAudio, examples
from covidnet.files import digest, file_digest, write_json
from covidnet.resources import in_threads

_FACTS_FOLDER = "facts-1"  # a new number whenever decoding or measuring changes
_LARGE_FILE_BYTES = 2**25


def screen(corpus: Corpus, max_seconds: float, cache: Path) -> None:
    """Gives each usable recording its `content` and `facts`, and leaves out the others."""

    def look(recording: Recording) -> UnusableAudio | None:
        try:
            _examine(recording, max_seconds, cache / _FACTS_FOLDER)
        except UnusableAudio as problem:
            return problem.with_traceback(None)
        return None

    problems = []
    with progress("Screening", len(corpus.recordings)) as advance:
        for recording, problem in zip(corpus.recordings, in_threads(look, corpus.recordings), strict=True):
            if problem:
                problems.append((recording, problem))
            advance(1)
    corpus.leave_out(((r, str(problem)) for r, problem in problems if isinstance(problem, TooLong)), "too long")
    corpus.leave_out(((r, str(problem)) for r, problem in problems if not isinstance(problem, TooLong)), "unusable")
    _leave_out_copies(corpus)


def require_mostly_usable(corpus: Corpus, modalities: list[str] | None, most: float) -> None:
    """What is left of a mostly broken corpus is unlikely to be a fair sample of it."""

    def wanted(recording: Recording | None) -> bool:
        return not recording or not modalities or recording.modality in modalities

    lost = [entry for entry in corpus.skipped if entry.cause != "not selected" and wanted(entry.recording)]
    kept = sum(map(wanted, corpus.recordings))
    if len(lost) > most * (len(lost) + kept):
        reasons = Counter("duplicate" if entry.cause == "duplicate" else entry.reason for entry in lost)
        raise CovidnetError(
            f"{len(lost)} of {len(lost) + kept} recordings in {corpus.root} are unusable: "
            f"{examples(f'{reason} ({count})' for reason, count in reasons.most_common())}; "
            f"the first is {corpus.shown(lost[0].path)}. "
            "`covidnet inspect` lists them. To train on the rest all the same, raise data.max_unusable."
        )


def _examine(recording: Recording, max_seconds: float, folder: Path) -> None:
    try:
        if recording.path.stat().st_size > _LARGE_FILE_BYTES and header_seconds(recording.path) > max_seconds:
            raise TooLong(max_seconds)
        # Always by the bytes: a size and a time stamp can outlive a change.
        recording.content = file_digest(recording.path)
    except OSError as error:
        raise unreadable(error) from error
    entry = folder / recording.content[:2] / f"{recording.content}.json"
    verdict = _remembered(entry)
    if verdict is None or verdict.get("longer_than", max_seconds) < max_seconds:
        try:
            verdict = {"facts": measure(decode_file(recording.path, max_seconds))}
        except TooLong:
            verdict = {"longer_than": max_seconds}
        except UnusableAudio as problem:
            if isinstance(problem.__cause__, OSError):  # may pass, so it is not remembered
                raise
            verdict = {"problem": str(problem)}
        write_json(entry, [verdict, digest(verdict)], durable=False)
    if "problem" in verdict:
        raise UnusableAudio(verdict["problem"])
    if "longer_than" in verdict or verdict["facts"]["duration"] > max_seconds:
        raise TooLong(max_seconds)
    recording.facts = verdict["facts"]


def _remembered(entry: Path) -> dict[str, Any] | None:
    with contextlib.suppress(OSError, ValueError, TypeError):
        verdict, checksum = json.loads(entry.read_bytes())
        if checksum == digest(verdict):
            return verdict
    return None


def _leave_out_copies(corpus: Corpus) -> None:
    by_sound = defaultdict(list)
    for recording in sorted(corpus.recordings, key=lambda recording: (recording.sample, recording.modality)):
        by_sound[recording.facts["sound"]].append(recording)
    reasons = []
    same_person: dict[str, str] = {}

    def person(subject: str) -> str:
        return person(same_person[subject]) if subject in same_person else subject

    for first, *others in by_sound.values():
        samples = [corpus.samples[recording.sample] for recording in (first, *others)]
        if len({sample.label for sample in samples}) > 1:
            for recording, sample in zip((first, *others), samples, strict=True):
                rival = next(r for r in (first, *others) if corpus.samples[r.sample].label != sample.label)
                reasons.append(
                    (
                        recording,
                        f"duplicate with conflicting labels: same audio as {corpus.shown(rival.path)}",
                    )
                )
            continue
        for recording, sample in zip(others, samples[1:], strict=True):
            if recording.sample != first.sample:
                reasons.append((recording, f"duplicate: same audio as {corpus.shown(first.path)}"))
                if person(sample.subject) != person(samples[0].subject):
                    same_person[person(sample.subject)] = person(samples[0].subject)
    corpus.leave_out(reasons, "duplicate")
    # Two subjects who share a recording are one person, whose other recordings must share a fold.
    if not corpus.given_folds:
        for sample in corpus.samples.values():
            sample.subject = person(sample.subject)
