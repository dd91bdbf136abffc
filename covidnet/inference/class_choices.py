"""What turns the scores of a run of several classes into the one class that is `predicted`."""

from collections.abc import Sequence

import pandas as pd

from covidnet.analysis.class_choice import ClassChoice
from covidnet.analysis.score_tables import with_fusion_track
from covidnet.corpus.corpus import FUSION
from covidnet.inference.run_tree import RunTree, has_any
from covidnet.inference.stored_scores import StoredScores


class ClassChoices:
    """Reads the inner scores at once, and learns each choice when it is first needed."""

    def __init__(self, tree: RunTree) -> None:
        self._tree, self._challenge, self._inner = tree, tree.run.challenge, _inner_scores(tree)
        self._known: dict[tuple[str, tuple[int, ...]], ClassChoice] = {}

    def of(self, track: str, folds: Sequence[int] = ()) -> ClassChoice:
        """Gives the choice for the mean of these folds' scores; by default, of all that are in use."""
        key = (track, tuple(folds or self._tree.folds))
        if key not in self._known:
            rows = self._inner[(self._inner["track"] == track) & self._inner["fold"].isin(key[1])]
            self._known[key] = ClassChoice.learn(rows, self._challenge)
        return self._known[key]


def _inner_scores(tree: RunTree) -> pd.DataFrame:
    if not tree.run.is_finished:  # its finished folds can score
        (system,) = tree.systems
        tables = [folder.scores()[1] for folder in tree.finished_folders(system)]
        return with_fusion_track(pd.concat(tables), always=FUSION in tree.tracks)
    if not tree.is_final:
        inner = tree.run.inner_scores
        return tree.run.scores[:0] if inner is None else inner
    stored, tables = StoredScores(tree), []
    people = stored.samples[["subject", "label"]]
    for track, scores in tree.combine(stored.inner).items():
        for column, fold in enumerate(tree.folds):
            rows = people.assign(track=track, fold=fold, **tree.classes.as_columns(scores[..., column]))
            tables.append(rows[has_any(scores[..., column])])
    return pd.concat(tables)
