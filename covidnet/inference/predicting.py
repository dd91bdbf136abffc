"""Scores a corpus of new audio, and decides on each score."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from covidnet.audio.cough_finder import NO_COUGH
from covidnet.console import progress, say, warn
from covidnet.corpus.corpus import FUSION, Corpus
from covidnet.inference.audio_reader import AudioReader
from covidnet.inference.known_audio import KnownAudio
from covidnet.inference.model_set import ModelSet
from covidnet.inference.predictions import Predictions
from covidnet.inference.questions import Questions
from covidnet.inference.scoring import ScoredSample, Scorer
from covidnet.stats.operating_points import WantedRate
from covidnet.targets.probabilities import Prevalence


def predict_corpus(
    model_set: ModelSet,
    corpus: Corpus,
    track: str | None,
    wanted_rate: WantedRate | None,
    max_seconds: float | None,
    device: str,
    check: bool,
    prevalence: Prevalence | None = None,
) -> Predictions:
    reader = AudioReader(corpus.samples, corpus.recordings, model_set.max_seconds(max_seconds), model_set.channels)
    modality_sets = {
        frozenset(recording.modality for recording in recordings) for recordings in reader.by_sample.values()
    }
    tracks = [track] if track else model_set.tracks_worth_listing(modality_sets)
    questions = Questions(model_set, wanted_rate, prevalence)
    for modalities in sorted(modality_sets, key=sorted):  # first, so that what cannot be had costs no scoring
        for name in model_set.tracks_to_score(modalities, tracks):
            questions.require_answers(name, modalities)

    scorer = Scorer(model_set, corpus.modalities, device, check=check, known=KnownAudio(model_set))
    positions = {id: position for position, id in enumerate(corpus.samples)}
    with progress("Scoring", len(reader)) as advance:
        scored = sorted(scorer.score(reader, advance), key=lambda entry: positions[entry.sample.id])
    warn_of_inputs(scorer, scored)
    if count := sum(bool(entry.held_out.trained) for entry in scored):
        say(f"{count} of the {len(scored)} samples are of people whom the run was trained on. See their `note`.")

    rows = [(entry, name) for entry in scored for name in model_set.tracks_to_score(entry.modalities, tracks)]
    table, operating_points = questions.answers(scorer, rows)
    notes = [entry.held_out.note for entry, _ in rows]
    if any(notes):
        table["note"] = notes
    without_cough = [(entry.sample.id, modality) for entry in scored for modality in sorted(entry.without_cough)]
    if check and without_cough:
        unscored = pd.DataFrame(without_cough, columns=["id", "track"]).assign(usable=0, reason="no cough")
        table = pd.concat([table, unscored]).fillna({"note": ""})
        table = table.sort_values("id", key=lambda ids: ids.map(positions), kind="stable", ignore_index=True)
    failed = list(dict.fromkeys(files_without_a_score(model_set, corpus, track, reader, scored)))
    return Predictions(table, failed, corpus.track_ids, corpus.submission_ids, operating_points)


def warn_of_inputs(scorer: Scorer, scored: Sequence[ScoredSample]) -> None:
    for warning in (*scorer.warnings_on_sounds(scored), *scorer.warnings_on_people(scored)):
        warn(warning)
    if scorer.check and scorer.checker.missing_summary:
        warn(scorer.checker.missing_summary)


def files_without_a_score(
    model_set: ModelSet, corpus: Corpus, track: str | None, reader: AudioReader, scored: Sequence[ScoredSample]
) -> Iterator[tuple[Path, str]]:
    """Yields each file that got no score from some track, with the reason."""
    yield from ((entry.path, entry.reason) for entry in corpus.skipped if entry.cause == "unusable")
    yield from reader.failed
    tracks = model_set.trained_tracks if track in (None, FUSION) else [str(track)]
    for entry in scored:
        recordings = reader.by_sample[entry.sample.id]
        for needed in (name.split("+") for name in tracks):
            given = [recording for recording in recordings if recording.modality in needed]
            if 0 < len(given) < len(needed):
                yield given[0].path, f"the run needs {' and '.join(needed)} together"
        for recording in recordings:
            if recording.modality in entry.without_cough:
                yield recording.path, recording.explain(NO_COUGH)
