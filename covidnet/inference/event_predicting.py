"""Finds the timed events in a corpus of new audio."""

from collections.abc import Sequence
from pathlib import Path

from covidnet.analysis.event_tables import counts_over_time, event_rows
from covidnet.audio.channels import MIXED, channel_to_take
from covidnet.audio.decode import channel_count
from covidnet.audio.parts import is_cut_off_wav
from covidnet.audio.stretches import Span
from covidnet.audio.windows import read_blocks
from covidnet.console import progress, say, warn
from covidnet.corpus.corpus import Corpus, Recording
from covidnet.errors import UnusableAudio
from covidnet.files import file_digest, size_of
from covidnet.inference.event_finder import EventFinder, Searched
from covidnet.inference.known_audio import KnownAudio, SoundSignature
from covidnet.inference.model_set import ModelSet
from covidnet.inference.predictions import Predictions
from covidnet.runs.audacity import write_labels


def predict_events(
    model_set: ModelSet, corpus: Corpus, device: str, check: bool, period: float | None, labels: Path | None
) -> Predictions:
    """With a `period`, the events are also counted over time. `labels` is a folder for Audacity's label files."""
    finder = EventFinder(model_set, corpus.modalities, device, check)
    failed = [(entry.path, entry.reason) for entry in corpus.skipped if entry.cause == "unusable"]
    searched = search_recordings(finder, corpus.recordings, failed)
    recordings = [recording for recording in corpus.recordings if recording.sample in searched]
    _search_known_people_again(finder, corpus, recordings, searched)
    for warning in finder.warnings([(each.sample, each.modality, searched[each.sample]) for each in recordings]):
        warn(warning)
    for recording in recordings:
        if is_cut_off_wav(recording.path):
            warn(f"{recording.path} is shorter than it states, so it may be cut off. Only what is there was searched.")
        found = searched[recording.sample].found.events
        if labels and (problem := write_labels(labels, recording.sample, found, [model_set.run.path, recording.path])):
            failed.append((recording.path, problem))
    events = event_rows((id, entry.found.events) for id, entry in searched.items())
    seconds = {id: entry.seconds for id, entry in searched.items()}
    counts = counts_over_time(events, seconds, finder.target.names, period) if period else None
    return Predictions(events, failed, {}, counts=counts)


def search_recordings(
    finder: EventFinder, recordings: Sequence[Recording], failed: list[tuple[Path, str]]
) -> dict[str, Searched]:
    """Searches with all the folds in use, and notes under `failed` each file that cannot be read."""
    searched = {}
    with progress("Finding events", sum(size_of(recording.path) for recording in recordings) or 1) as advance:
        for recording in recordings:
            try:
                blocks = read_blocks(recording.path, _channel_of(recording, finder.model_set), advance)
                searched[recording.sample] = finder.search(blocks, recording.modality)
            except UnusableAudio as problem:
                failed.append((recording.path, recording.explain(problem)))
    return searched


def _search_known_people_again(
    finder: EventFinder, corpus: Corpus, recordings: Sequence[Recording], searched: dict[str, Searched]
) -> None:
    """Replaces what was found for people whom the run was trained on, by what the folds that held them out find."""
    model_set = finder.model_set
    signatures = []
    for recording in recordings:
        entry = searched[recording.sample]
        span = Span(file_digest(recording.path), 0, entry.seconds, _channel_of(recording, model_set))
        signatures.append(SoundSignature(entry.digest, span, entry.sketch))
    subjects = [corpus.samples[recording.sample].subject for recording in recordings]
    held_out = KnownAudio(model_set).held_out_by(subjects, [[signature] for signature in signatures])
    for recording, by in zip(recordings, held_out, strict=True):
        if by.folds != by.in_use:
            blocks = read_blocks(recording.path, _channel_of(recording, model_set))
            searched[recording.sample] = finder.search(blocks, recording.modality, by.folds)
    if count := sum(by.folds != by.in_use for by in held_out):
        say(f"{count} recordings are of people whom the run was trained on. Only folds that held them out were used.")
    if count := sum(by.is_known_to_all for by in held_out):
        warn(f"every network in use was trained on the people of {count} recordings, so their events are too good.")


def _channel_of(recording: Recording, model_set: ModelSet) -> int:
    """Gives the channel that the run was trained on, unless the recording names one."""
    trained = model_set.channels.get(recording.modality, ())
    if recording.channel or recording.in_windows or set(trained) <= {MIXED}:  # a screened one has its channel
        return recording.channel
    return channel_to_take(trained, channel_count(recording.path))
