"""Decodes the recordings that `predict` and `explain` are given, each once."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from covidnet.audio.cough_finder import NO_COUGH
from covidnet.audio.facts import sound_digest
from covidnet.audio.near_copies import copies_among
from covidnet.audio.sketch import sketch_of
from covidnet.audio.stretches import AudioFiles, Span
from covidnet.console import say, warn
from covidnet.data.corpus import FUSION, Corpus, Recording
from covidnet.errors import UnusableAudio, examples
from covidnet.files import file_digest
from covidnet.inference.checking import Checker
from covidnet.inference.ensemble import Sitting
from covidnet.inference.known_audio import trained_on
from covidnet.inference.metadata_inputs import MetadataInputs
from covidnet.inference.run_tree import RunTree
from covidnet.resources import in_threads


class SittingReader:
    """Notes each file that gets no score from some track, with the reason."""

    def __init__(self, corpus: Corpus, tree: RunTree, track: str | None, max_seconds: float | None) -> None:
        self.tracks = tree.trained_tracks if track in (None, FUSION) else [str(track)]
        self.corpus, self.tree, self.max_seconds = corpus, tree, tree.max_seconds(max_seconds)
        self.failed = dict.fromkeys((entry.path, entry.reason) for entry in corpus.skipped if entry.cause == "unusable")
        self.files, self.checker = AudioFiles(), Checker(tree)
        self.reasons: dict[str, dict[str, list[str]]] = {}  # by sample and modality, in what a sound is unfamiliar
        self.lacking_coughs: list[Recording] = []
        self.known, self.trained_on = trained_on(tree), set[Path]()
        self.sketches: dict[str, str] = {}  # of the others
        self.file_digest = cache(file_digest)
        self.by_sample: dict[str, list[Recording]] = {}
        # A file's stretches come together, so that it is decoded once.
        for recording in sorted(corpus.recordings, key=lambda own: str(own.path) if own.stretch else ""):
            self.by_sample.setdefault(recording.sample, []).append(recording)

    def __iter__(self) -> Iterator[Sitting]:
        return in_threads(self._read, self.by_sample.values())

    def warn_of_inputs(self) -> None:
        """Once all have been read."""
        samples, checker = [self.corpus.samples[id] for id in self.by_sample], self.checker
        unfamiliar = [*checker.about_sounds(sorted(self.reasons.items())), *checker.about_people(samples)]
        for notice in (*MetadataInputs(self.tree).notices(samples), *unfamiliar):
            warn(notice)
        if checker.lack:
            say(checker.lack)
        copies = [Path(name) for name in copies_among(self.known.sketches, dict(sorted(self.sketches.items())))]
        if paths := (*self.trained_on, *copies):
            names = {path.name for path in paths}
            seen = sorted(names if len(names) == len(paths) else map(str, paths))
            warn(
                f"the run was trained on {len(seen)} of these recordings{', or on copies' * bool(copies)} "
                f"({examples(seen)}), so their scores are too good."
            )

    def _read(self, recordings: list[Recording]) -> Sitting:
        sounds = {}
        for recording in recordings:
            path, stretch = recording.path, recording.stretch
            try:
                sound = self.files[path].read(stretch, self.max_seconds)[0]
            except UnusableAudio as problem:
                self.failed[path, recording.explain(problem).replace("audio.max_seconds", "--max-seconds")] = None
                continue
            sounds[recording.modality] = sound
            span = Span.of(self.file_digest(path), stretch, sound.sample_rate, sound.seconds)
            if self.known.has(sound_digest(sound), span):
                self.trained_on.add(path)
            elif self.known.sketches:
                self.sketches[recording.explain(path)] = sketch_of(sound)
        for needed in (track.split("+") for track in self.tracks):
            if 0 < len(given := [own for own in recordings if own.modality in needed]) < len(needed):
                self.failed[given[0].path, f"the run needs {' and '.join(needed)} together"] = None
        sitting = Sitting(self.corpus.samples[recordings[0].sample], sounds)
        lacking = sitting.lacking_coughs(self.tree)
        for recording in (own for own in recordings if own.modality in lacking):
            self.failed[recording.path, recording.explain(NO_COUGH)] = None
            self.lacking_coughs.append(recording)
            del sounds[recording.modality]
        self.reasons[sitting.sample.id] = self.checker.reasons(sitting)
        return sitting
