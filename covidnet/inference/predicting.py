"""Scores a corpus of new audio, and decides on each score."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from covidnet.analysis.operating_points import OperatingPoint, WantedRate
from covidnet.console import progress, say, warn
from covidnet.corpus.corpus import FUSION, Corpus
from covidnet.inference.class_choices import ClassChoices
from covidnet.inference.ensemble import Ensemble, in_portions
from covidnet.inference.known_audio import TRAINED_ON, HeldOutBy
from covidnet.inference.predictions import Predictions
from covidnet.inference.reading import SittingReader
from covidnet.inference.run_tree import RunTree
from covidnet.inference.thresholds import Thresholds


class _Row(NamedTuple):
    id: str
    track: str
    by_fold: np.ndarray
    modalities: frozenset[str]


def predict_corpus(
    tree: RunTree,
    corpus: Corpus,
    track: str | None,
    wanted_rate: WantedRate | None,
    max_seconds: float | None,
    device: str,
    check: bool,
) -> Predictions:
    reader = SittingReader(corpus, tree, track, max_seconds, check)
    thresholds = Thresholds(tree) if wanted_rate else None
    given = {frozenset(recording.modality for recording in own) for own in reader.by_sample.values()}
    # A sample with one modality has a fusion score too, but beside loose files it would say nothing new.
    is_fused = any(len(tree.tracks_hearing(modalities)) > 1 for modalities in given)
    tracks = [track] if track else [own for own in tree.tracks if own != FUSION or is_fused]

    def tracks_of(modalities: frozenset[str]) -> list[str]:
        heard = tree.tracks_hearing(modalities)
        return [own for own in tracks if own in heard or (own == FUSION and heard)]

    if thresholds and wanted_rate:  # first, so that a rate which cannot be had costs no scoring
        for modalities in sorted(given, key=sorted):
            for own in tracks_of(modalities):
                thresholds.for_each_class(wanted_rate, own, modalities)
    ensemble, rows = Ensemble(tree, corpus.modalities, device), []
    with progress("Scoring", len(reader.by_sample)) as advance:
        for portion in in_portions(reader):
            scores = ensemble.scores_by_fold(portion)
            for index, sitting in enumerate(portion):
                heard = frozenset(sitting.sounds)
                rows += [_Row(sitting.sample.id, name, scores[name][index], heard) for name in tracks_of(heard)]
            advance(len(portion))
    places = {id: place for place, id in enumerate(corpus.samples)}
    rows.sort(key=lambda row: places[row.id])
    held_out = reader.held_out_by()
    for warning in reader.warnings():
        warn(warning)
    if count := sum(bool(by.trained) for by in held_out.values()):
        say(f"{count} of the {len(held_out)} samples are of people whom the run was trained on. See their `note`.")

    reasons = [
        reader.reasons(row.id, row.track) + ([TRAINED_ON] if held_out[row.id].is_known_to_all else []) for row in rows
    ]
    is_usable = np.array([not found for found in reasons], bool)
    table = _score_table(tree, rows, held_out, is_usable)
    used = _add_decisions(table, rows, thresholds, wanted_rate, is_usable) if thresholds and wanted_rate else {}
    if check:
        usable, reason = (np.nan, "not checked") if reader.checker.lack else (1, "")  # where no fault is found
        table["usable"] = [0 if found else usable for found in reasons]
        table["reason"] = ["; ".join(found) or reason for found in reasons]
    if any(notes := [held_out[row.id].note for row in rows]):
        table["note"] = notes
    if check and (lacking := sorted((one.sample, one.modality) for one in reader.lacking_coughs)):
        unscored = pd.DataFrame(lacking, columns=["id", "track"]).assign(usable=0, reason="no cough")
        table = pd.concat([table, unscored]).fillna({"note": ""})
        table = table.sort_values("id", key=lambda ids: ids.map(places), kind="stable", ignore_index=True)
    return Predictions(table, list(reader.failed), corpus.track_ids, corpus.submission_ids, used)


def _score_table(
    tree: RunTree, rows: Sequence[_Row], held_out: Mapping[str, HeldOutBy], is_usable: np.ndarray
) -> pd.DataFrame:
    table = pd.DataFrame([(row.id, row.track) for row in rows], columns=["id", "track"])
    scores = np.array([held_out[row.id].mean(row.by_fold) for row in rows])
    if tree.classes.are_named:
        choices = ClassChoices(tree)
        table["predicted"] = [
            choices.of(row.track, held_out[row.id].folds)(score[None])[0] if usable else None
            for row, score, usable in zip(rows, scores, is_usable, strict=True)
        ]
    return table.assign(**tree.classes.as_columns(scores))


def _add_decisions(
    table: pd.DataFrame, rows: Sequence[_Row], thresholds: Thresholds, wanted_rate: WantedRate, is_usable: np.ndarray
) -> dict[str, OperatingPoint]:
    """Adds a column of decisions for each column of scores, and returns the thresholds by their names."""
    classes, used = thresholds.tree.classes, dict[str, OperatingPoint]()
    names = [thresholds.name(row.track, row.modalities) for row in rows]
    found = {
        name: thresholds.for_each_class(wanted_rate, row.track, row.modalities)
        for name, row in zip(names, rows, strict=True)
    }
    for of_class, score, decision in zip(classes.scored, *map(classes.columns, ("score", "decision")), strict=True):
        points = {name: by_class[of_class] for name, by_class in found.items() if of_class in by_class}
        edges = np.array([points[name].value if name in points else np.nan for name in names])
        table[decision] = (table[score] >= edges).astype(int).where(np.isfinite(edges) & is_usable)
        used |= {f"{name}, {of_class}" if classes.are_named else name: point for name, point in points.items()}
    return used
