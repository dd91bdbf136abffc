"""Reads screened recordings again, for what screening does not find out, such as their coughs."""

import contextlib
import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from covidnet.audio.cough_finder import NO_COUGH, Cough, CoughFinder, only_coughs, require_rate_for_coughs
from covidnet.audio.decode import Decoded, unreadable
from covidnet.audio.stretches import AudioFiles
from covidnet.audio.windows import has_sound, read_blocks, windows_of
from covidnet.console import progress
from covidnet.corpus.corpus import DEFAULT_MODALITY, Corpus, Recording
from covidnet.corpus.screened_files import cached_result
from covidnet.corpus.screening import content_of
from covidnet.errors import CovidnetError, UnusableAudio
from covidnet.files import file_digest
from covidnet.notice import Notice
from covidnet.resources import in_threads

_TRIED = 24  # recordings, to tell whether a track is one of coughs


class RecordingReader:
    """Reads recordings whose files have not changed since screening, and so are within the limit of length.

    Threads may share it.
    """

    def __init__(self) -> None:
        self.files = AudioFiles()
        self.digest_of = functools.cache(file_digest)

    def read(self, recording: Recording) -> Decoded:
        """Of a recording that is read in windows, it gives the first that has sound."""
        if recording.in_windows:
            return next(filter(has_sound, self.windows(recording)))
        with self._unchanged(recording):
            sound = self.files[recording.path].read(recording.stretch, np.inf)[0]
        return only_coughs(sound, recording.coughs) if recording.coughs else sound

    def windows(self, recording: Recording) -> Iterator[Decoded]:
        with self._unchanged(recording):
            yield from windows_of(read_blocks(recording.path, recording.channel))

    @contextlib.contextmanager
    def _unchanged(self, recording: Recording) -> Iterator[None]:
        try:
            if content_of(self.digest_of(recording.path), recording.stretch) != recording.content:
                raise UnusableAudio("changed after it was screened")
            yield
        except (OSError, UnusableAudio) as error:
            reason = unreadable(error) if isinstance(error, OSError) else error
            raise CovidnetError(f"{recording.path}: {reason}. Give the same command again.") from error


def cough_modalities(modalities: Iterable[str]) -> list[str]:
    """Lists the modalities to which `audio.keep=coughs` applies."""
    return [name for name in modalities if "cough" in name.casefold() or name == DEFAULT_MODALITY]


def with_only_coughs(corpus: Corpus, modalities: Collection[str], finder: CoughFinder, cache: Path) -> Corpus:
    """Gives a copy of the corpus in which these modalities have only their coughs.

    A recording's duration becomes that of its coughs, since that is the one which a model could use.
    """
    cut = replace(corpus, recordings=list(map(replace, corpus.recordings)), skipped=list(corpus.skipped))
    too_low = []
    for recording in cut.recordings:
        if recording.modality not in modalities:
            continue
        try:
            require_rate_for_coughs(int(recording.facts["sample_rate"]))
        except UnusableAudio as problem:
            too_low.append((recording, str(problem)))
    cut.leave_out(too_low, "unusable")
    searched = [recording for recording in cut.recordings if recording.modality in modalities]
    for recording, coughs in zip(searched, coughs_in(searched, finder, cache), strict=True):
        recording.coughs = coughs
        recording.facts = recording.facts | {"duration": round(sum(cough.end - cough.start for cough in coughs), 4)}
    cut.leave_out(((recording, NO_COUGH) for recording in searched if not recording.coughs), "without a cough")
    cut.notices = [*corpus.notices, *_about_lacking_coughs(corpus, searched)]
    return cut


def _about_lacking_coughs(corpus: Corpus, recordings: Sequence[Recording]) -> list[Notice]:
    samples = [corpus.samples[recording.sample] for recording in recordings]
    lacking = [sample for sample, recording in zip(samples, recordings, strict=True) if not recording.coughs]
    if all(sample.label is None for sample in lacking):
        return []
    lacking_by_class = corpus.samples_by_class(lacking)
    counts = [
        f"{len(lacking_by_class[name])} of {len(members)} {name}"
        for name, members in corpus.samples_by_class(samples).items()
    ] or [f"{len(lacking)} of {len(samples)}"]
    return [
        Notice(
            "selected recordings",
            f"Recordings with no cough were left out ({', '.join(counts)}). "
            "If the classes differ in that, the figures are of a selected group.",
        )
    ]


def coughs_in(recordings: Sequence[Recording], finder: CoughFinder, cache: Path) -> list[list[Cough]]:
    results = measure_each(recordings, "Finding coughs", finder.find, finder.digest, cache)
    return [[Cough(*cough) for cough in coughs] for coughs in results]


def have_coughs(recordings: Sequence[Recording], finder: CoughFinder, cache: Path) -> list[bool]:
    if all(recording.coughs for recording in recordings):
        return [True] * len(recordings)
    return list(map(bool, coughs_in(recordings, finder, cache)))


def are_mostly_coughs(recordings: Sequence[Recording], finder: CoughFinder, cache: Path) -> bool:
    """Judges by a few of the recordings whether most have a cough, so that other sounds cost little."""
    return bool(np.mean(have_coughs(evenly(recordings, _TRIED), finder, cache)) >= 0.5)


def evenly(recordings: Sequence[Recording], most: int) -> list[Recording]:
    """Picks at most this many recordings, evenly spaced."""
    return [recordings[index] for index in np.linspace(0, len(recordings) - 1, min(most, len(recordings)), dtype=int)]


def measure_each(
    recordings: Sequence[Recording], title: str, function: Callable[[Decoded], Any], key: object, cache: Path
) -> list[Any]:
    """Calls a function on each recording's sound, and keeps the results in the cache under `key`."""

    def find() -> list[Any]:
        reader = RecordingReader()
        by_index = {}
        order = sorted(range(len(recordings)), key=lambda index: recordings[index].path)  # a file's stretches together
        with progress(title, len(order)) as advance, threadpool_limits(1, "blas"):
            results = in_threads(lambda index: function(reader.read(recordings[index])), order)
            for index, result in zip(order, results, strict=True):
                by_index[index] = result
                advance(1)
        return [by_index[index] for index in range(len(recordings))]

    contents = [recording.used_content + (" in windows" if recording.in_windows else "") for recording in recordings]
    return cached_result(cache, (key, contents), find)
