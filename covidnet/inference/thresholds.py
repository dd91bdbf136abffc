"""Thresholds for the scores that a run gives to new audio, learned from its stored scores alone."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from covidnet.console import warn
from covidnet.data.corpus import FUSION
from covidnet.errors import CovidnetError
from covidnet.features.components import STEERED_NOTICE, is_steered_by_the_scored_fold
from covidnet.inference.run_tree import FoldScores, RunTree, System
from covidnet.runs import Run
from covidnet.scoring.mean_of_models import simulate_means
from covidnet.scoring.metrics import Array
from covidnet.scoring.operating_points import ExpectedScores, OperatingPoint, Target

_CLASSES = ("negative", "positive")


class Thresholds:
    """A fusion of fewer sounds spreads more widely, so each set of sounds has thresholds of its own.

    The scores are read at once: later, the folder may be gone or hold other models.
    """

    def __init__(self, tree: RunTree) -> None:
        self.tree = tree
        self.known: dict[tuple[str, ...], ExpectedScores | None] = {}
        self._is_flattering = any(map(is_steered_by_the_scored_fold, tree.configs))
        self._samples = tree.run.scores.drop_duplicates("id").set_index("id")
        self._held_out = (
            {system: self._by_fold(system, system.run.scores) for system in tree.systems},
            {system: self._by_fold(system, _inner_scores(system.run)) for system in tree.systems},
        )

    def at(self, target: Target, track: str, modalities: Collection[str]) -> OperatingPoint:
        """For a person who has these modalities."""
        expected, name = self.expected(track, modalities), self.name(track, modalities)
        if expected is None:
            raise CovidnetError(
                f"{self.tree.run.path} scored no cases or no controls on {name}, so it has no threshold."
            )
        count = expected.subjects[target.label]
        has = f"{self.tree.run.path} has {count} {_CLASSES[target.label]} subjects with held-out scores on {name}"
        if count < target.fewest_subjects:
            highest = np.floor(1000 * count / (count + 1)) / 1000
            limit = f"most {highest:g}" if target.rate > 0.5 else f"least {1 - highest:g}"
            raise CovidnetError(
                f"{has}, too few for a {target}, which needs {target.fewest_subjects} or more. Ask for a rate of at "
                f"{limit}, or train on more people."
            )
        if count < target.enough_subjects:
            warn(f"{has}, too few to be sure of a {target}. A steady threshold needs {target.enough_subjects}.")
        return expected.at(target)

    def name(self, track: str, modalities: Collection[str]) -> str:
        heard = self._heard(track, modalities)
        return track if track != FUSION or heard == self.tree.trained_tracks else f"{FUSION} of {', '.join(heard)}"

    def expected(self, track: str, modalities: Collection[str]) -> ExpectedScores | None:
        """None unless the run has subjects of both classes with those sounds."""
        key = (track, *self._heard(track, modalities))
        if self._is_flattering and not self.known:
            warn(f"the thresholds come from scores that are too good. {STEERED_NOTICE}")
        if key not in self.known:
            self.known[key] = self._simulate(track, key[1:])
        return self.known[key]

    def _heard(self, track: str, modalities: Collection[str]) -> list[str]:
        return self.tree.tracks_hearing(modalities) if track == FUSION else [track]

    def _simulate(self, track: str, heard: Collection[str]) -> ExpectedScores | None:
        scored, inner = (self._with_only(heard, side, track) for side in self._held_out)
        labels, subjects = self._samples["label"].to_numpy(), self._samples["subject"]
        classes = [np.isfinite(scored).any(1) & (labels == label) for label in (0, 1)]
        if not all(rows.any() for rows in classes):
            return None
        negative, positive = (simulate_means(scored[rows], inner[rows]) for rows in classes)
        return ExpectedScores((negative, positive), (subjects[classes[0]].nunique(), subjects[classes[1]].nunique()))

    def _with_only(self, heard: Collection[str], scores: dict[System, FoldScores], track: str) -> Array:
        """The run's scores of those who have all these tracks, as if they had no others."""
        needed = [own for tracks in scores.values() for name, own in tracks.items() if name in heard]
        is_complete = np.isfinite(needed).all(0)
        kept = {
            system: {name: np.where(is_complete & (name in heard), own, np.nan) for name, own in tracks.items()}
            for system, tracks in scores.items()
        }
        return self.tree.combine(kept)[track]

    def _by_fold(self, system: System, rows: pd.DataFrame) -> FoldScores:
        tables = {
            track: rows[rows["track"] == track].pivot(index="id", columns="fold", values="score")
            for track in system.tracks
        }
        return {
            track: table.reindex(index=self._samples.index, columns=self.tree.folds).to_numpy(float)
            for track, table in tables.items()
        }


def _inner_scores(run: Run) -> pd.DataFrame:
    inner = run.inner_scores
    return run.scores[:0] if inner is None else inner
