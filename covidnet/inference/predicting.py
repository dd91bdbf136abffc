"""Scores a corpus of new audio, and decides on each score."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from covidnet.console import progress
from covidnet.data.corpus import FUSION, Corpus
from covidnet.errors import CovidnetError
from covidnet.inference.ensemble import Ensemble, in_portions
from covidnet.inference.predictions import Predictions
from covidnet.inference.reading import SittingReader
from covidnet.inference.run_tree import RunTree
from covidnet.inference.thresholds import Thresholds, class_choices
from covidnet.scoring.operating_points import OperatingPoint, Target


class Decider:
    def __init__(self, tree: RunTree, target: Target) -> None:
        self.thresholds, self.target = Thresholds(tree), target
        self.points: dict[str, dict[str, OperatingPoint]] = {}  # by name, and by class

    def name_of_point(self, track: str, modalities: frozenset[str]) -> str:
        """Finds the point if it is new."""
        name = self.thresholds.name(track, modalities)
        if name not in self.points:
            self.points[name] = self.thresholds.for_each_class(self.target, track, modalities)
        return name


def predict_corpus(
    tree: RunTree,
    corpus: Corpus,
    track: str | None,
    target: Target | None,
    max_seconds: float | None,
    device: str,
    check: bool,
) -> Predictions:
    reader, decider = SittingReader(corpus, tree, track, max_seconds), target and Decider(tree, target)
    if check and reader.checker.lack:
        raise CovidnetError(f"--check: {reader.checker.lack}")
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
    classes, table = tree.classes, pd.DataFrame([row[:2] for row in rows], columns=["id", "track"])
    if choices := class_choices(tree):
        table["predicted"] = [choices[own](score[None])[0] for _, own, score, _ in rows]
    table, used = table.assign(**classes.as_columns(np.array([row[2] for row in rows]))), dict[str, OperatingPoint]()
    if decider:
        names = [decider.name_of_point(own, modalities) for _, own, _, modalities in rows]
        for of_class, score, decision in zip(classes.scored, *map(classes.columns, ("score", "decision")), strict=True):
            points = {name: decider.points[name][of_class] for name in names if of_class in decider.points[name]}
            edges = np.array([points[name].value if name in points else np.nan for name in names])
            decided = (table[score] >= edges).astype(int)
            table[decision] = decided.where(np.isfinite(edges))
            used |= {name + f", {of_class}" * classes.are_named: point for name, point in points.items()}
    if check:
        reasons = [_in_words(reader.reasons[id], tree.modalities(own)) for id, own, _, _ in rows]
        table = table.assign(usable=[int(not own) for own in reasons], reason=reasons)
        for decision in classes.columns("decision") if decider else ():
            table[decision] = table[decision].where(table["usable"] == 1)
        if lacking := sorted((own.sample, own.modality) for own in reader.lacking_coughs):
            unscored = pd.DataFrame(lacking, columns=["id", "track"]).assign(usable=0, reason="no cough")
            table = pd.concat([table, unscored])
            table = table.sort_values("id", key=lambda ids: ids.map(places), kind="stable", ignore_index=True)
    return Predictions(table, list(reader.failed), corpus.track_ids, corpus.submission_ids, used)


def _in_words(reasons: Mapping[str, list[str]], heard: Collection[str]) -> str:
    """Of a track that hears several sounds, each reason names its own."""
    return "; ".join(f"{name}: " * (len(heard) > 1) + own for name in heard for own in reasons.get(name, ()))
