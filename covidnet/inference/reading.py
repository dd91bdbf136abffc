"""Decodes the recordings that `predict` and `explain` are given, each once."""

from collections.abc import Iterator
from functools import cache

from covidnet.audio.channels import MIXED, channel_to_take, on_channel
from covidnet.audio.cough_finder import NO_COUGH
from covidnet.audio.decode import channel_count
from covidnet.audio.stretches import AudioFiles, Span, Stretch
from covidnet.corpus.corpus import FUSION, Corpus, Recording
from covidnet.errors import UnusableAudio
from covidnet.files import file_digest
from covidnet.inference.checking import Checker
from covidnet.inference.ensemble import Sitting
from covidnet.inference.known_audio import HeldOutBy, KnownAudio, Recogniser
from covidnet.inference.metadata_inputs import MetadataInputs
from covidnet.inference.run_tree import RunTree
from covidnet.resources import in_threads


class SittingReader:
    """Notes each file that gets no score from some track, with the reason."""

    def __init__(
        self, corpus: Corpus, tree: RunTree, track: str | None, max_seconds: float | None, check: bool = True
    ) -> None:
        self.tracks = tree.trained_tracks if track in (None, FUSION) else [str(track)]
        self.corpus, self.tree, self.max_seconds = corpus, tree, tree.max_seconds(max_seconds)
        self.failed = dict.fromkeys((entry.path, entry.reason) for entry in corpus.skipped if entry.cause == "unusable")
        self.lacking_coughs: list[Recording] = []
        self.checker, self.metadata, self._check = Checker(tree), MetadataInputs(tree), check
        self._unfamiliar: dict[str, dict[str, list[str]]] = {}  # by sample and modality
        self._files, self._file_digest, self._channels = AudioFiles(), cache(file_digest), tree.channels
        self._recogniser = Recogniser(KnownAudio(tree))
        self.by_sample: dict[str, list[Recording]] = {}
        # A file's stretches come together, so that it is decoded once.
        for recording in sorted(corpus.recordings, key=lambda own: str(own.path) if own.stretch else ""):
            self.by_sample.setdefault(recording.sample, []).append(recording)

    def __iter__(self) -> Iterator[Sitting]:
        return in_threads(self._read, self.by_sample.values())

    def held_out_by(self) -> dict[str, HeldOutBy]:
        """Finds the folds that may score each sample, once all are read."""
        subjects = [self.corpus.samples[id].subject for id in self.by_sample]
        return dict(zip(self.by_sample, self._recogniser.held_out_by(subjects), strict=True))

    def reasons(self, id: str, track: str) -> list[str]:
        """Says why a sample that has been read is unlike the run's."""
        if not self._check:
            return []
        return [*self.checker.for_track(self._unfamiliar[id], track), *self.metadata.reasons(self.corpus.samples[id])]

    def warnings(self) -> list[str]:
        """Sums up the inputs, once all are read."""
        samples = [self.corpus.samples[id] for id in self.by_sample]
        found = self.metadata.notices(samples)
        if self._check:
            found += self.checker.about_sounds(sorted(self._unfamiliar.items()))
            found += self.checker.about_people(samples)
            found += filter(None, [self.checker.lack])
        return found

    def _read(self, recordings: list[Recording]) -> Sitting:
        sounds = {}
        for recording in recordings:
            path = recording.path
            try:
                stretch = self._stretch_of(recording)
                sound = self._files[path].read(stretch, self.max_seconds)[0]
            except UnusableAudio as problem:
                self.failed[path, recording.explain(problem).replace("audio.max_seconds", "--max-seconds")] = None
                continue
            sounds[recording.modality] = sound
            span = Span.of(self._file_digest(path), stretch, sound.sample_rate, sound.seconds)
            self._recogniser.hear(self.corpus.samples[recording.sample].subject, sound, span)
        for needed in (track.split("+") for track in self.tracks):
            if 0 < len(given := [own for own in recordings if own.modality in needed]) < len(needed):
                self.failed[given[0].path, f"the run needs {' and '.join(needed)} together"] = None
        sitting = Sitting(self.corpus.samples[recordings[0].sample], sounds)
        lacking = sitting.lacking_coughs(self.tree)
        for recording in (own for own in recordings if own.modality in lacking):
            self.failed[recording.path, recording.explain(NO_COUGH)] = None
            self.lacking_coughs.append(recording)
            del sounds[recording.modality]
        if self._check:
            self._unfamiliar[sitting.sample.id] = self.checker.reasons(sitting)
        return sitting

    def _stretch_of(self, recording: Recording) -> Stretch | None:
        """Adds the channel that the run was trained on, unless the recording names one."""
        trained, stretch = self._channels.get(recording.modality, ()), recording.stretch
        if set(trained) <= {MIXED} or (stretch and stretch.channel):
            return stretch
        return on_channel(stretch, channel_to_take(trained, channel_count(recording.path)))
