"""Learns what turns a run's scores into predictions, such as the one class that is `predicted`."""

from collections.abc import Sequence

import pandas as pd

from covidnet.analysis.score_tables import with_fusion_track
from covidnet.corpus.corpus import FUSION
from covidnet.inference.model_set import ModelSet, has_any
from covidnet.inference.stored_scores import StoredScores
from covidnet.targets import Predictor


class Predictors:
    """Reads the held-out scores at once, and learns each predictor when it is first needed."""

    def __init__(self, model_set: ModelSet) -> None:
        self._model_set = model_set
        self._challenge = model_set.run.challenge
        self._held_out = _held_out_scores(model_set) if model_set.target.prediction_columns else None
        self._learned: dict[tuple[str, tuple[int, ...]], Predictor | None] = {}

    def of(self, track: str, folds: Sequence[int] = ()) -> Predictor | None:
        """Gives the predictor for the mean of these folds' scores, by default of all in use, if the target has one."""
        if self._held_out is None:
            return None
        key = (track, tuple(folds or self._model_set.folds))
        if key not in self._learned:
            rows = self._held_out[(self._held_out["track"] == track) & self._held_out["fold"].isin(key[1])]
            self._learned[key] = self._model_set.sample_target.learn_predictor(rows, self._challenge)
        return self._learned[key]


def _held_out_scores(model_set: ModelSet) -> pd.DataFrame:
    """Gives the inner scores, or the out-of-fold ones for a target that asks for those."""
    takes_scored = model_set.sample_target.predicts_from_scored
    if not model_set.run.is_finished:  # its finished folds can score
        (system,) = model_set.systems
        tables = [folder.scores()[0 if takes_scored else 1] for folder in model_set.finished_folders(system)]
        return with_fusion_track(pd.concat(tables), always=FUSION in model_set.tracks)
    if not model_set.is_final:
        inner = model_set.run.scores if takes_scored else model_set.run.inner_scores
        return model_set.run.scores[:0] if inner is None else inner
    stored = StoredScores(model_set)
    tables = []
    people = stored.samples[["subject", "label"]]
    for track, scores in model_set.combine(stored.scored if takes_scored else stored.inner).items():
        for column, fold in enumerate(model_set.folds):
            rows = people.assign(track=track, fold=fold, **model_set.sample_target.as_columns(scores[..., column]))
            tables.append(rows[has_any(scores[..., column])])
    return pd.concat(tables)
