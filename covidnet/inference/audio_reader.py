"""Decodes the recordings that are to be scored, each once."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

from covidnet.audio.channels import MIXED, channel_to_take, on_channel
from covidnet.audio.decode import channel_count
from covidnet.audio.stretches import AudioFiles, Span, Stretch
from covidnet.corpus.corpus import Recording, Sample
from covidnet.corpus.screening import content_of
from covidnet.errors import UnusableAudio
from covidnet.files import file_digest
from covidnet.inference.sample_audio import SampleAudio
from covidnet.resources import in_threads


class AudioReader:
    """Yields each sample's sounds, and notes under `failed` each file that cannot be read, with the reason."""

    def __init__(
        self,
        samples: Mapping[str, Sample],
        recordings: Iterable[Recording],
        max_seconds: float,
        channels: Mapping[str, Collection[int]],
    ) -> None:
        """`channels` has, for each modality, the channels that the run took from files with several."""
        self._samples = samples
        self._max_seconds = max_seconds
        self._channels = channels
        self._files = AudioFiles()
        self._file_digest = cache(file_digest)
        self.failed: list[tuple[Path, str]] = []
        self.by_sample: dict[str, list[Recording]] = {}
        # A file's stretches come together, so that it is decoded once.
        for recording in sorted(recordings, key=lambda recording: str(recording.path) if recording.stretch else ""):
            self.by_sample.setdefault(recording.sample, []).append(recording)

    def __len__(self) -> int:
        return len(self.by_sample)

    def __iter__(self) -> Iterator[SampleAudio]:
        return in_threads(self._read, self.by_sample.values())

    def _read(self, recordings: list[Recording]) -> SampleAudio:
        audio = SampleAudio(self._samples[recordings[0].sample], {})
        for recording in recordings:
            if not recording.is_sound:
                audio.recordings[recording.modality] = recording
                continue
            path = recording.path
            try:
                stretch = self._stretch_of(recording)
                sound = self._files[path].read(stretch, self._max_seconds)[0]
                if recording.content and recording.content != content_of(self._file_digest(path), stretch):
                    raise UnusableAudio("changed after it was screened")
            except UnusableAudio as problem:
                self.failed.append((path, recording.explain(problem).replace("audio.max_seconds", "--max-seconds")))
                continue
            span = Span.of(self._file_digest(path), stretch, sound.sample_rate, sound.seconds)
            audio.sounds[recording.modality] = sound
            audio.recordings[recording.modality] = replace(recording, span=span)
        return audio

    def _stretch_of(self, recording: Recording) -> Stretch | None:
        """Adds the channel that the run was trained on, unless the recording names one."""
        trained = self._channels.get(recording.modality, ())
        stretch = recording.stretch
        if set(trained) <= {MIXED} or (stretch and stretch.channel):
            return stretch
        return on_channel(stretch, channel_to_take(trained, channel_count(recording.path)))
