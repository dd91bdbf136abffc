"""Thresholds for the scores that a run gives to new audio, learned from its stored scores alone."""

from collections.abc import Collection

import numpy as np

from covidnet.console import warn
from covidnet.errors import CovidnetError, examples
from covidnet.features.components import STEERED_NOTICE, is_steered_by_the_scored_fold
from covidnet.inference.model_set import ModelSet
from covidnet.inference.stored_scores import StoredScores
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
        self.stored = StoredScores(model_set)

    def for_each_output(
        self, wanted_rate: WantedRate, track: str, modalities: Collection[str]
    ) -> dict[str, OperatingPoint]:
        """Gives the thresholds for a person with these modalities. A class with too few subjects is left out."""
        target = self.model_set.sample_target
        if not self.outputs:
            raise CovidnetError(
                f"A {wanted_rate.name} is for classes, and in {self.model_set.run.path} {target.in_words}."
            )
        key = (wanted_rate, self.model_set.name_of_score(track, modalities))
        if key not in self._points:
            self._points[key] = self._find(wanted_rate, track, modalities)
        return dict(self._points[key])

    def _find(self, wanted_rate: WantedRate, track: str, modalities: Collection[str]) -> dict[str, OperatingPoint]:
        score_name = self.model_set.name_of_score(track, modalities)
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
            f"on {score_name}, too few subjects have held-out scores for a {wanted_rate}: "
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

    @property
    def outputs(self) -> list[str]:
        """The outputs that can have a threshold. A number has none."""
        return list(self.model_set.sample_target.class_tables(self.stored.samples[:0]))

    def expected(self, track: str, modalities: Collection[str], output: str) -> ExpectedScores | None:
        """Simulates the scores of new people. Gives None unless subjects of both classes have those sounds."""
        key = (self.model_set.name_of_score(track, modalities), output)
        if self._is_steered and not self._expected:
            warn(f"the thresholds come from scores that are too good. {STEERED_NOTICE}")
        if key not in self._expected:
            self._expected[key] = self._simulate(track, modalities, output)
        return self._expected[key]

    def _simulate(self, track: str, modalities: Collection[str], output: str) -> ExpectedScores | None:
        output_index = list(self.model_set.target.outputs).index(output)
        samples, scored, inner = self.stored.of_people_with(modalities, track)
        labels = self.model_set.sample_target.split_by_output(samples)[output]["label"].to_numpy()
        classes = [labels == label for label in (0, 1)]
        if not all(rows.any() for rows in classes):
            return None
        negative, positive = (
            self.stored.draws(scored[rows, output_index], inner[rows, output_index]) for rows in classes
        )
        subjects = samples["subject"]
        return ExpectedScores((negative, positive), (subjects[classes[0]].nunique(), subjects[classes[1]].nunique()))
