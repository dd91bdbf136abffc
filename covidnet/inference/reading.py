"""Decodes the recordings that `predict` and `explain` are given, each once."""

from collections.abc import Iterator
from pathlib import Path

from covidnet.audio.decode import decode_file
from covidnet.audio.facts import sound_digest
from covidnet.audio.stretches import LongFiles
from covidnet.console import warn
from covidnet.data.corpus import Corpus, Recording
from covidnet.errors import UnusableAudio, examples
from covidnet.inference.ensemble import Sitting
from covidnet.inference.known_audio import trained_on
from covidnet.inference.run_tree import RunTree
from covidnet.resources import in_threads


class SittingReader:
    """Notes each file that gets no score from some track, with the reason."""

    def __init__(self, corpus: Corpus, tree: RunTree, max_seconds: float | None) -> None:
        self.corpus, self.tree, self.max_seconds = corpus, tree, tree.max_seconds(max_seconds)
        self.failed = dict.fromkeys((entry.path, entry.reason) for entry in corpus.skipped if entry.cause == "unusable")
        self.long_files = LongFiles()
        self.sounds: dict[str, Path] = {}
        self.by_sample: dict[str, list[Recording]] = {}
        # A file's stretches come together, so that it is decoded once.
        for recording in sorted(corpus.recordings, key=lambda own: str(own.path) if own.stretch else ""):
            self.by_sample.setdefault(recording.sample, []).append(recording)

    def __iter__(self) -> Iterator[Sitting]:
        return in_threads(self._read, self.by_sample.values())

    def warn_of_known_audio(self) -> None:
        known = trained_on(self.tree).sounds
        if seen := sorted(path.name for sound, path in self.sounds.items() if sound in known):
            warn(
                f"the run was trained on {len(seen)} of these recordings ({examples(seen)}), "
                "so their scores flatter it."
            )

    def _read(self, recordings: list[Recording]) -> Sitting:
        sounds = {}
        for recording in recordings:
            path, stretch, limit = recording.path, recording.stretch, self.max_seconds
            try:
                sound = self.long_files[path].read(stretch, limit)[0] if stretch else decode_file(path, limit)
            except UnusableAudio as problem:
                self.failed[path, recording.explain(problem).replace("audio.max_seconds", "--max-seconds")] = None
                continue
            sounds[recording.modality], self.sounds[sound_digest(sound)] = sound, path
        for needed in (track.split("+") for track in self.tree.trained_tracks):
            if 0 < len(given := [own for own in recordings if own.modality in needed]) < len(needed):
                self.failed[given[0].path, f"the run needs {' and '.join(needed)} together"] = None
        return Sitting(self.corpus.samples[recordings[0].sample], sounds)
