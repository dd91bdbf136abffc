"""Scores a corpus of new audio, and decides on each score."""

import numpy as np
import pandas as pd

from covidnet.console import progress
from covidnet.data.corpus import FUSION, Corpus
from covidnet.inference.ensemble import Ensemble, in_portions
from covidnet.inference.predictions import Predictions
from covidnet.inference.reading import SittingReader
from covidnet.inference.run_tree import RunTree
from covidnet.inference.thresholds import Thresholds
from covidnet.scoring.operating_points import OperatingPoint, Target


class Decider:
    def __init__(self, tree: RunTree, target: Target) -> None:
        self.thresholds, self.target = Thresholds(tree), target
        self.points: dict[str, OperatingPoint] = {}

    def name_of_point(self, track: str, modalities: frozenset[str]) -> str:
        """Finds the point if it is new."""
        name = self.thresholds.name(track, modalities)
        if name not in self.points:
            self.points[name] = self.thresholds.at(self.target, track, modalities)
        return name


def predict_corpus(
    tree: RunTree, corpus: Corpus, track: str | None, target: Target | None, max_seconds: float | None, device: str
) -> Predictions:
    reader, decider = SittingReader(corpus, tree, track, max_seconds), target and Decider(tree, target)
    given = {frozenset(recording.modality for recording in own) for own in reader.by_sample.values()}
    # A sample with one modality has a fusion score too, but beside loose files it would say nothing new.
    is_fused = any(len(tree.tracks_hearing(modalities)) > 1 for modalities in given)
    tracks = [track] if track else [own for own in tree.tracks if own != FUSION or is_fused]

    def tracks_of(modalities: frozenset[str]) -> list[str]:
        heard = tree.tracks_hearing(modalities)
        return [own for own in tracks if own in heard or (own == FUSION and heard)]

    if decider:  # first, so that a rate which cannot be had costs no scoring
        for modalities in sorted(given, key=sorted):
            for own in tracks_of(modalities):
                decider.name_of_point(own, modalities)
    ensemble, rows = Ensemble(tree, corpus.modalities, device), []
    with progress("Scoring", len(reader.by_sample)) as advance:
        for portion in in_portions(reader):
            scores = ensemble.score(portion)
            for index, sitting in enumerate(portion):
                modalities = frozenset(sitting.sounds)
                rows += [(sitting.sample.id, own, scores[own][index], modalities) for own in tracks_of(modalities)]
            advance(len(portion))
    reader.warn_of_inputs()
    places = {id: place for place, id in enumerate(corpus.samples)}
    rows.sort(key=lambda row: places[row[0]])
    table = pd.DataFrame([row[:3] for row in rows], columns=["id", "track", "score"])
    used = {}
    if decider:
        names = [decider.name_of_point(own, modalities) for _, own, _, modalities in rows]
        table["decision"] = (table["score"] >= np.array([decider.points[name].value for name in names])).astype(int)
        used = {name: decider.points[name] for name in names}
    return Predictions(table, list(reader.failed), corpus.track_ids, corpus.submission_ids, used)
