"""Scores a corpus of new audio, and decides on each score."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from covidnet.audio.cough_finder import NO_COUGH
from covidnet.console import progress, say, warn
from covidnet.corpus.corpus import FUSION, Corpus
from covidnet.inference.audio_reader import AudioReader
from covidnet.inference.calibrations import Calibrations
from covidnet.inference.known_audio import KnownAudio
from covidnet.inference.model_set import ModelSet
from covidnet.inference.predictions import Predictions
from covidnet.inference.scoring import ScoredSample, Scorer
from covidnet.inference.thresholds import Thresholds
from covidnet.stats.operating_points import OperatingPoint, WantedRate
from covidnet.targets.probabilities import Prevalence, probability_columns

_Row = tuple[ScoredSample, str]  # a sample on a track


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
    thresholds = Thresholds(model_set) if wanted_rate else None
    calibrations = None if prevalence is None else Calibrations(model_set, thresholds.stored if thresholds else None)
    for modalities in sorted(modality_sets, key=sorted):  # first, so that what cannot be had costs no scoring
        for name in model_set.tracks_to_score(modalities, tracks):
            if thresholds and wanted_rate:
                thresholds.for_each_output(wanted_rate, name, modalities)
            if calibrations and prevalence is not None:
                calibrations.at(prevalence, name, modalities)

    scorer = Scorer(model_set, corpus.modalities, device, check=check, known=KnownAudio(model_set))
    positions = {id: position for position, id in enumerate(corpus.samples)}
    with progress("Scoring", len(reader)) as advance:
        scored = sorted(scorer.score(reader, advance), key=lambda entry: positions[entry.sample.id])
    warn_of_inputs(scorer, scored)
    if count := sum(bool(entry.held_out.trained) for entry in scored):
        say(f"{count} of the {len(scored)} samples are of people whom the run was trained on. See their `note`.")

    rows = [(entry, name) for entry in scored for name in model_set.tracks_to_score(entry.modalities, tracks)]
    table = scorer.table(rows)
    reasons = [scorer.reasons(*row) for row in rows]
    is_usable = np.array([not row_reasons for row_reasons in reasons], bool)
    for column in model_set.target.prediction_columns:
        table[column] = [value if usable else None for value, usable in zip(table[column], is_usable, strict=True)]
    if calibrations and prevalence is not None:
        columns = probability_columns(model_set.target)
        chances = np.array([calibrations.of_sample(prevalence, *row) for row in rows]).reshape(-1, len(columns))
        table[columns] = np.where(is_usable[:, None], chances, np.nan)
    operating_points = {}
    if thresholds and wanted_rate:
        operating_points = _add_decisions(table, rows, thresholds, wanted_rate, is_usable)
    if check:
        can_check = not scorer.checker.missing_summary
        value_if_usable = 1 if can_check else np.nan
        reason_if_usable = "" if can_check else "not checked"
        table["usable"] = [value_if_usable if usable else 0 for usable in is_usable]
        table["reason"] = ["; ".join(row_reasons) or reason_if_usable for row_reasons in reasons]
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


def _add_decisions(
    table: pd.DataFrame, rows: Sequence[_Row], thresholds: Thresholds, wanted_rate: WantedRate, is_usable: np.ndarray
) -> dict[str, OperatingPoint]:
    """Adds a column of decisions for each column of scores, and returns the thresholds by their names."""
    target = thresholds.model_set.target
    names = [thresholds.model_set.name_of_score(track, entry.modalities) for entry, track in rows]
    points_by_name = {
        name: thresholds.for_each_output(wanted_rate, track, entry.modalities)
        for name, (entry, track) in zip(names, rows, strict=True)
    }
    used: dict[str, OperatingPoint] = {}
    columns = zip(target.outputs, target.score_columns(), target.score_columns("decision"), strict=True)
    for output, score, decision in columns:
        points = {name: by_output[output] for name, by_output in points_by_name.items() if output in by_output}
        values = np.array([points[name].value if name in points else np.nan for name in names])
        table[decision] = (table[score] >= values).astype(int).where(np.isfinite(values) & is_usable)
        used |= {f"{name}, {output}" if output else name: point for name, point in points.items()}
    return used
