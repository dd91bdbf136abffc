"""Thresholds for the scores that a run gives to new audio, learned from its stored scores alone."""

from collections.abc import Collection

import numpy as np

from covidnet.analysis.mean_of_models import simulate_means
from covidnet.analysis.metrics import Array
from covidnet.analysis.operating_points import ExpectedScores, OperatingPoint, WantedRate
from covidnet.console import warn
from covidnet.corpus.classes import YES_AND_NO
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.splits import seen_before
from covidnet.errors import CovidnetError, examples
from covidnet.features.components import STEERED_NOTICE, is_steered_by_the_scored_fold
from covidnet.inference.run_tree import FoldScores, RunTree, System, has_any
from covidnet.inference.stored_scores import StoredScores


class Thresholds:
    """A fusion of fewer sounds spreads more widely, so each set of sounds has thresholds of its own.

    Each of several classes has them too, against the rest. The scores are read at once: later, the folder may be gone
    or hold other models.
    """

    def __init__(self, tree: RunTree) -> None:
        self.tree = tree
        self.known: dict[tuple[str, ...], ExpectedScores | None] = {}
        self._points: dict[tuple[WantedRate, str], dict[str, OperatingPoint]] = {}
        self._is_steered = any(map(is_steered_by_the_scored_fold, tree.configs))
        stored = StoredScores(tree)
        self._samples, self._held_out = stored.samples, (stored.scored, stored.inner)
        self._is_unseen = np.ones(len(stored.samples), bool)
        # A published split may score people whom it also trains on, and new people get other scores than those.
        if tree.run.record().get("people_on_both_sides") and (samples := tree.run.samples()) is not None:
            self._is_unseen = ~stored.samples.index.isin(seen_before(tree.run.folds(), samples["subject"].to_dict()))

    def for_each_class(
        self, wanted_rate: WantedRate, track: str, modalities: Collection[str]
    ) -> dict[str, OperatingPoint]:
        """For a person who has these modalities. Of several classes, one that can have none is named and left out."""
        key = (wanted_rate, self.name(track, modalities))
        if key not in self._points:
            self._points[key] = self._find(wanted_rate, track, modalities)
        return dict(self._points[key])

    def _find(self, wanted_rate: WantedRate, track: str, modalities: Collection[str]) -> dict[str, OperatingPoint]:
        if not self.tree.classes.are_named:
            return {"positive": self._for_yes_and_no(wanted_rate, track, modalities)}
        expected = {name: self.expected(track, modalities, name) for name in self.tree.classes.names}
        counts = {name: own.subjects[wanted_rate.label] if own else 0 for name, own in expected.items()}
        points = {
            name: own.at(wanted_rate)
            for name, own in expected.items()
            if own and counts[name] >= wanted_rate.fewest_subjects
        }
        few = [f"{name} ({count})" for name, count in counts.items() if count < wanted_rate.enough_subjects]
        lack = (
            f"on {self.name(track, modalities)}, too few subjects stand behind a {wanted_rate} for {examples(few, 12)}. "
            f"A steady threshold needs {wanted_rate.enough_subjects}, and with under {wanted_rate.fewest_subjects} there is none."
        )
        if not points:
            raise CovidnetError(f"{self.tree.run.path}: {lack} Ask for a rate nearer 0.5, or train on more people.")
        if few:
            warn(lack)
        return points

    def _for_yes_and_no(self, wanted_rate: WantedRate, track: str, modalities: Collection[str]) -> OperatingPoint:
        expected, name = self.expected(track, modalities), self.name(track, modalities)
        if expected is None:
            raise CovidnetError(
                f"{self.tree.run.path} scored no cases or no controls on {name}, so it has no threshold."
            )
        count, side = expected.subjects[wanted_rate.label], YES_AND_NO.names[wanted_rate.label]
        has = f"{self.tree.run.path} has {count} {side} subjects with held-out scores on {name}"
        if count < wanted_rate.fewest_subjects:
            highest = np.floor(1000 * count / (count + 1)) / 1000
            limit = f"most {highest:g}" if wanted_rate.rate > 0.5 else f"least {1 - highest:g}"
            raise CovidnetError(
                f"{has}, too few for a {wanted_rate}, which needs {wanted_rate.fewest_subjects} or more. Ask for a rate of at "
                f"{limit}, or train on more people."
            )
        if count < wanted_rate.enough_subjects:
            warn(
                f"{has}, too few to be sure of a {wanted_rate}. A steady threshold needs {wanted_rate.enough_subjects}."
            )
        return expected.at(wanted_rate)

    def name(self, track: str, modalities: Collection[str]) -> str:
        heard = self._heard(track, modalities)
        return track if track != FUSION or heard == self.tree.trained_tracks else f"{FUSION} of {', '.join(heard)}"

    def expected(self, track: str, modalities: Collection[str], of_class: str = "positive") -> ExpectedScores | None:
        """None unless the run has subjects of both classes with those sounds."""
        key = (track, of_class, *self._heard(track, modalities))
        if self._is_steered and not self.known:
            warn(f"the thresholds come from scores that are too good. {STEERED_NOTICE}")
        if key not in self.known:
            self.known[key] = self._simulate(track, of_class, key[2:])
        return self.known[key]

    def _heard(self, track: str, modalities: Collection[str]) -> list[str]:
        return self.tree.tracks_hearing(modalities) if track == FUSION else [track]

    def _simulate(self, track: str, of_class: str, heard: Collection[str]) -> ExpectedScores | None:
        place, shape = list(self.tree.classes.scored).index(of_class), (len(self._samples), -1, len(self.tree.folds))
        scored, inner = (self._with_only(heard, side, track).reshape(shape)[:, place] for side in self._held_out)
        labels = self.tree.classes.each_against_the_rest(self._samples)[of_class]["label"].to_numpy()
        classes = [has_any(scored) & self._is_unseen & (labels == label) for label in (0, 1)]
        subjects = self._samples["subject"]
        if not all(rows.any() for rows in classes):
            return None
        negative, positive = (self._draws(scored[rows], inner[rows]) for rows in classes)
        return ExpectedScores((negative, positive), (subjects[classes[0]].nunique(), subjects[classes[1]].nunique()))

    def _draws(self, scored: Array, inner: Array) -> Array:
        if self.tree.is_final:  # one model, whose scores spread as those of the folds' own do, and not as their mean
            scored = inner = scored[np.isfinite(scored)][:, None]
        return simulate_means(scored, inner)

    def _with_only(self, heard: Collection[str], scores: dict[System, FoldScores], track: str) -> Array:
        """The run's scores of those who have all these tracks, as if they had no others."""
        needed = [own for tracks in scores.values() for name, own in tracks.items() if name in heard]
        is_complete = np.isfinite(needed).all(0)
        kept = {
            system: {name: np.where(is_complete & (name in heard), own, np.nan) for name, own in tracks.items()}
            for system, tracks in scores.items()
        }
        return self.tree.combine(kept)[track]
