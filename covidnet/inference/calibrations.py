"""Calibrates the scores that a run gives to new audio, from its stored scores alone."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from covidnet.console import warn
from covidnet.errors import CovidnetError, examples
from covidnet.features.components import STEERED_NOTICE, is_steered_by_the_scored_fold
from covidnet.inference.model_set import ModelSet, mean_present
from covidnet.inference.scoring import ScoredSample
from covidnet.inference.stored_scores import StoredScores
from covidnet.targets import UNKNOWN
from covidnet.targets.probabilities import Calibrated, Prevalence, Probabilities, require_probabilities


class Calibrations:
    """Learns a calibration for each track and set of sounds, when it is first needed."""

    def __init__(self, model_set: ModelSet, stored: StoredScores | None = None) -> None:
        self._model_set = model_set
        self._target = require_probabilities(model_set.target)
        self._stored = stored or StoredScores(model_set)
        self._learned: dict[str, Calibrated | None] = {}

    def at(self, prevalence: Prevalence, track: str, modalities: Collection[str]) -> Probabilities:
        """Gives what turns the score of a person with these sounds into probabilities."""
        calibrated = self.of(track, modalities)
        if calibrated is None or calibrated.missing:
            lacking = examples(filter(None, calibrated.missing if calibrated else ()), 12) or "both classes"
            raise CovidnetError(
                f"{self._model_set.run.path}: on {self._model_set.name_of_score(track, modalities)}, a probability "
                f"needs held-out scores of {lacking}. Train on more people."
            )
        return calibrated.at(prevalence)

    def of_sample(self, prevalence: Prevalence, scored: ScoredSample, track: str) -> np.ndarray:
        return self.at(prevalence, track, scored.modalities)(scored.score(track).reshape(1, -1))[0]

    def of(self, track: str, modalities: Collection[str]) -> Calibrated | None:
        """Gives None if nobody with these sounds has a held-out score."""
        name = self._model_set.name_of_score(track, modalities)
        if not self._learned and any(map(is_steered_by_the_scored_fold, self._model_set.configs)):
            warn(f"the probabilities come from scores that are too good. {STEERED_NOTICE}")
        if name not in self._learned:
            self._learned[name] = self._learn(track, modalities)
        return self._learned[name]

    def _learn(self, track: str, modalities: Collection[str]) -> Calibrated | None:
        """A held-out score is one model's, and the mean of several spreads less.

        So within its class, each score is first moved to the same rank among the scores that new people would get.
        """
        samples, scored, inner = self._stored.of_people_with(modalities, track)
        if samples.empty:
            return None
        labels = self._target.labels_in(samples)
        scores = mean_present(scored)
        by_output = np.broadcast_to(labels.reshape(len(labels), -1), scores.shape)
        for output, of_output in enumerate(by_output.T):
            for label in set(of_output) - {UNKNOWN}:
                rows = of_output == label
                draws = self._stored.draws(scored[rows, output], inner[rows, output])
                ranks = pd.Series(scores[rows, output]).rank().to_numpy()
                scores[rows, output] = np.quantile(draws, ranks / (rows.sum() + 1))
        return Calibrated.learn(self._target, labels, scores, samples["subject"].to_numpy())
