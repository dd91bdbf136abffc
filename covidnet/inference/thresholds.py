"""Thresholds for the scores that a run gives to new audio, learned from its stored scores alone."""

from collections.abc import Collection

import numpy as np

from covidnet.console import warn
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.splits import seen_before
from covidnet.errors import CovidnetError, examples
from covidnet.features.components import STEERED_NOTICE, is_steered_by_the_scored_fold
from covidnet.inference.model_set import FoldScores, ModelSet, System, has_any
from covidnet.inference.stored_scores import StoredScores
from covidnet.stats.mean_of_models import simulate_means
from covidnet.stats.metrics import Array
from covidnet.stats.operating_points import ExpectedScores, OperatingPoint, WantedRate
from covidnet.targets import BINARY


class Thresholds:
    """Finds a threshold for each track, set of sounds and output.

    A fusion of fewer sounds spreads more widely, so each set of sounds has thresholds of its own. Each of several
    classes is set against the rest. The scores are read at once: later, the folder may be gone or hold other models.
    """

    def __init__(self, model_set: ModelSet) -> None:
        self.model_set = model_set
        self._expected: dict[tuple[str, ...], ExpectedScores | None] = {}
        self._points: dict[tuple[WantedRate, str], dict[str, OperatingPoint]] = {}
        self._is_steered = any(map(is_steered_by_the_scored_fold, model_set.configs))
        stored = StoredScores(model_set)
        self._samples = stored.samples
        self._held_out = (stored.scored, stored.inner)
        self._is_unseen = np.ones(len(stored.samples), bool)
        # A published split may score people whom it also trains on, and new people get other scores than those.
        if model_set.run.record().people_on_both_sides and (samples := model_set.run.samples()) is not None:
            seen_ids = seen_before(model_set.run.folds(), samples["subject"].to_dict())
            self._is_unseen = ~stored.samples.index.isin(seen_ids)

    def for_each_output(
        self, wanted_rate: WantedRate, track: str, modalities: Collection[str]
    ) -> dict[str, OperatingPoint]:
        """Gives the thresholds for a person with these modalities. A class with too few subjects is left out."""
        target = self.model_set.sample_target
        if not self.outputs:
            raise CovidnetError(
                f"A {wanted_rate.name} is for classes, and in {self.model_set.run.path} {target.in_words}."
            )
        key = (wanted_rate, self.name(track, modalities))
        if key not in self._points:
            self._points[key] = self._find(wanted_rate, track, modalities)
        return dict(self._points[key])

    def _find(self, wanted_rate: WantedRate, track: str, modalities: Collection[str]) -> dict[str, OperatingPoint]:
        expected = {name: self.expected(track, modalities, name) for name in self.model_set.target.outputs}
        counts = {name: scores.subjects[wanted_rate.label] if scores else 0 for name, scores in expected.items()}
        points = {
            name: scores.at(wanted_rate)
            for name, scores in expected.items()
            if scores and counts[name] >= wanted_rate.fewest_subjects
        }
        few = [
            f"{name or BINARY.names[wanted_rate.label]} ({count})"
            for name, count in counts.items()
            if count < wanted_rate.enough_subjects
        ]
        problem = (
            f"on {self.name(track, modalities)}, too few subjects have held-out scores for a {wanted_rate}: "
            f"{examples(few, 12)}. A threshold needs {wanted_rate.fewest_subjects} or more, and a steady one "
            f"{wanted_rate.enough_subjects}."
        )
        if not points:
            remedy = "Train on more people"
            if most := max(counts.values()):
                highest = np.floor(1000 * most / (most + 1)) / 1000
                limit = f"at most {highest:g}" if wanted_rate.rate > 0.5 else f"at least {1 - highest:g}"
                remedy = f"Ask for a rate of {limit}, or train on more people"
            raise CovidnetError(f"{self.model_set.run.path}: {problem} {remedy}.")
        if few:
            warn(problem)
        return points

    def name(self, track: str, modalities: Collection[str]) -> str:
        source_tracks = self._source_tracks(track, modalities)
        return (
            track
            if track != FUSION or source_tracks == self.model_set.trained_tracks
            else f"{FUSION} of {', '.join(source_tracks)}"
        )

    @property
    def outputs(self) -> list[str]:
        """The outputs that can have a threshold. A number has none."""
        return list(self.model_set.sample_target.class_tables(self._samples[:0]))

    def expected(self, track: str, modalities: Collection[str], output: str) -> ExpectedScores | None:
        """Simulates the scores of new people. Gives None unless subjects of both classes have those sounds."""
        key = (track, output, *self._source_tracks(track, modalities))
        if self._is_steered and not self._expected:
            warn(f"the thresholds come from scores that are too good. {STEERED_NOTICE}")
        if key not in self._expected:
            self._expected[key] = self._simulate(track, output, key[2:])
        return self._expected[key]

    def _source_tracks(self, track: str, modalities: Collection[str]) -> list[str]:
        """Lists the trained tracks that make up this track's score for a person with these modalities."""
        return self.model_set.scorable_tracks(modalities) if track == FUSION else [track]

    def _simulate(self, track: str, output: str, source_tracks: Collection[str]) -> ExpectedScores | None:
        output_index = list(self.model_set.target.outputs).index(output)
        shape = (len(self._samples), -1, len(self.model_set.folds))
        scored, inner = (
            self._with_only(source_tracks, side, track).reshape(shape)[:, output_index] for side in self._held_out
        )
        labels = self.model_set.sample_target.split_by_output(self._samples)[output]["label"].to_numpy()
        classes = [has_any(scored) & self._is_unseen & (labels == label) for label in (0, 1)]
        subjects = self._samples["subject"]
        if not all(rows.any() for rows in classes):
            return None
        negative, positive = (self._draws(scored[rows], inner[rows]) for rows in classes)
        return ExpectedScores((negative, positive), (subjects[classes[0]].nunique(), subjects[classes[1]].nunique()))

    def _draws(self, scored: Array, inner: Array) -> Array:
        if self.model_set.is_final:
            # The scores of one model spread as those of each fold's model do, and not as their mean.
            scored = inner = scored[np.isfinite(scored)][:, None]
        return simulate_means(scored, inner)

    def _with_only(self, source_tracks: Collection[str], scores: dict[System, FoldScores], track: str) -> Array:
        """Gives the run's scores for the samples that have all of these tracks, as if they had no others."""
        needed = [values for tracks in scores.values() for name, values in tracks.items() if name in source_tracks]
        is_complete = np.isfinite(needed).all(0)
        kept = {}
        for system, tracks in scores.items():
            kept[system] = {
                name: np.where(is_complete & (name in source_tracks), values, np.nan) for name, values in tracks.items()
            }
        return self.model_set.combine(kept)[track]
