"""Reads screened recordings again, for what screening does not find out, such as their coughs."""

import functools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from covidnet.audio.cough_finder import NO_COUGH, Cough, CoughFinder, only_coughs, require_rate_for_coughs
from covidnet.audio.decode import Decoded, unreadable
from covidnet.audio.stretches import AudioFiles
from covidnet.console import progress
from covidnet.corpus.corpus import DEFAULT_MODALITY, Corpus, Recording
from covidnet.corpus.screened_files import remembered
from covidnet.corpus.screening import content_of
from covidnet.errors import CovidnetError, UnusableAudio
from covidnet.files import file_digest
from covidnet.notice import Notice
from covidnet.resources import in_threads

_TRIED = 24  # recordings, to tell whether a track is one of coughs


class RecordingReader:
    """Of files that are still as they were screened, and so within the limit of length. Threads may share it."""

    def __init__(self) -> None:
        self.files, self.digest_of = AudioFiles(), functools.cache(file_digest)

    def read(self, recording: Recording) -> Decoded:
        path, stretch = recording.path, recording.stretch
        try:
            if content_of(self.digest_of(path), stretch) != recording.content:
                raise UnusableAudio("changed after it was screened")
            sound = self.files[path].read(stretch, np.inf)[0]
        except (OSError, UnusableAudio) as error:
            reason = unreadable(error) if isinstance(error, OSError) else error
            raise CovidnetError(f"{path}: {reason}. Give the same command again.") from error
        return only_coughs(sound, recording.coughs) if recording.coughs else sound


def cough_modalities(modalities: Iterable[str]) -> list[str]:
    """Those that `audio.keep=coughs` touches."""
    return [name for name in modalities if "cough" in name.casefold() or name == DEFAULT_MODALITY]


def with_only_coughs(corpus: Corpus, modalities: Collection[str], finder: CoughFinder, cache: Path) -> Corpus:
    """A copy. A recording's duration becomes that of its coughs, which is the one that a model could go by."""
    cut = replace(corpus, recordings=list(map(replace, corpus.recordings)), skipped=list(corpus.skipped))
    too_low = []
    for recording in [one for one in cut.recordings if one.modality in modalities]:
        try:
            require_rate_for_coughs(int(recording.facts["sample_rate"]))
        except UnusableAudio as problem:
            too_low.append((recording, str(problem)))
    cut.leave_out(too_low, "unusable")
    touched = [own for own in cut.recordings if own.modality in modalities]
    for recording, coughs in zip(touched, coughs_in(touched, finder, cache), strict=True):
        recording.coughs = coughs
        recording.facts = recording.facts | {"duration": round(sum(own.end - own.start for own in coughs), 4)}
    cut.leave_out(((own, NO_COUGH) for own in touched if not own.coughs), "without a cough")
    cut.notices = [*corpus.notices, *_about_lacking_coughs(corpus, touched)]
    return cut


def _about_lacking_coughs(corpus: Corpus, touched: Sequence[Recording]) -> list[Notice]:
    labels = Counter(corpus.samples[own.sample].label for own in touched)
    lacking = Counter(corpus.samples[own.sample].label for own in touched if not own.coughs)
    if not set(lacking) - {None}:
        return []
    counts = (f"{lacking[label]} of {labels[label]} {name}" for label, name in enumerate(corpus.target.names))
    return [
        Notice(
            "selected recordings",
            f"Recordings with no cough were left out ({', '.join(counts)}). "
            "If the classes differ in that, the figures are of a selected group.",
        )
    ]


def coughs_in(recordings: Sequence[Recording], finder: CoughFinder, cache: Path) -> list[list[Cough]]:
    found = measure_each(recordings, "Finding coughs", finder.find, finder.digest, cache)
    return [[Cough(*cough) for cough in own] for own in found]


def have_coughs(recordings: Sequence[Recording], finder: CoughFinder, cache: Path) -> list[bool]:
    if all(own.coughs for own in recordings):
        return [True] * len(recordings)
    return list(map(bool, coughs_in(recordings, finder, cache)))


def are_mostly_coughs(recordings: Sequence[Recording], finder: CoughFinder, cache: Path) -> bool:
    """From a few of them, so that other sounds cost little."""
    return bool(np.mean(have_coughs(evenly(recordings, _TRIED), finder, cache)) >= 0.5)


def evenly(recordings: Sequence[Recording], most: int) -> list[Recording]:
    return [recordings[place] for place in np.linspace(0, len(recordings) - 1, min(most, len(recordings)), dtype=int)]


def measure_each(
    recordings: Sequence[Recording], title: str, function: Callable[[Decoded], Any], key: object, cache: Path
) -> list[Any]:
    """Calls a function on each recording's sound, and keeps the results in the cache under `key`."""

    def find() -> list[Any]:
        reader, found = RecordingReader(), {}
        order = sorted(range(len(recordings)), key=lambda place: recordings[place].path)  # a file's stretches together
        with progress(title, len(order)) as advance, threadpool_limits(1, "blas"):
            results = in_threads(lambda place: function(reader.read(recordings[place])), order)
            for place, result in zip(order, results, strict=True):
                found[place] = result
                advance(1)
        return [found[place] for place in range(len(recordings))]

    return remembered(cache, (key, [own.used_content for own in recordings]), find)
