"""The one way in which new audio is checked, recognised and scored, for `predict`, `evaluate`, `explain` and `load`."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from covidnet.cache.eviction import Cache
from covidnet.corpus.corpus import Sample
from covidnet.inference.ensemble import Ensemble
from covidnet.inference.known_audio import TRAINED_ON, HeldOutBy, KnownAudio, SoundSignature
from covidnet.inference.metadata_inputs import MetadataInputs
from covidnet.inference.model_set import FoldScores, ModelSet
from covidnet.inference.out_of_distribution.checker import Checker
from covidnet.inference.predictors import Predictors
from covidnet.inference.sample_audio import SampleAudio, in_portions
from covidnet.resources import in_threads


@dataclass(frozen=True)
class ScoredSample:
    sample: Sample
    modalities: frozenset[str]  # those that were scored
    without_cough: list[str]  # those that were not, since they have no cough and the run takes only coughs
    differences: dict[str, list[str]]  # for each checked modality, the ways in which it is unlike the run's
    by_fold: FoldScores
    held_out: HeldOutBy

    def score(self, track: str) -> np.ndarray:
        """Gives the mean over the folds in use that were not trained on this person."""
        return self.held_out.mean(self.by_fold[track])


class _Examined(NamedTuple):
    sample: Sample
    modalities: frozenset[str]
    without_cough: list[str]
    differences: dict[str, list[str]]
    signatures: list[SoundSignature]


class Scorer:
    """Holds a run's models, and all that it knows of its training data. Several threads may share it."""

    def __init__(
        self,
        model_set: ModelSet,
        modalities: Collection[str],
        device: str,
        *,
        check: bool = True,
        known: KnownAudio | None,
        cache: Cache | None = None,
    ) -> None:
        """`known` is None if the people whom the run was trained on have been left out already."""
        self.model_set = model_set
        self.check = check
        self._known = known
        self.checker = Checker(model_set)
        self.metadata = MetadataInputs(model_set)
        self.ensemble = Ensemble(model_set, modalities, device, cache)
        self._predictors = Predictors(model_set)

    def score(
        self, samples: Iterable[SampleAudio], advance: Callable[[float], None] = lambda count: None
    ) -> list[ScoredSample]:
        """Scores some minutes of sound at a time, and reports each portion's count of samples to `advance`."""
        examined: list[_Examined] = []
        by_fold: list[FoldScores] = []
        for portion in in_portions(samples):
            examined += in_threads(self._examine, portion)
            scores = self.model_set.combine(self.ensemble.system_scores(portion))
            by_fold += [{track: values[row] for track, values in scores.items()} for row in range(len(portion))]
            advance(len(portion))
        return [
            ScoredSample(entry.sample, entry.modalities, entry.without_cough, entry.differences, scores, held_out)
            for entry, scores, held_out in zip(examined, by_fold, self._held_out_by(examined), strict=True)
        ]

    def embed(self, samples: Iterable[SampleAudio], tracks: Collection[str]) -> tuple[np.ndarray, bool]:
        """Gives the samples' embeddings, and whether a model in use was trained on any of the people."""
        examined: list[_Examined] = []
        blocks = []
        for portion in in_portions(samples):
            examined += in_threads(self._examine, portion)
            blocks.append(self.ensemble.embeddings(portion, tracks))
        return np.vstack(blocks), any(held_out.trained for held_out in self._held_out_by(examined))

    def predictions(self, scored: ScoredSample, track: str) -> dict[str, Any]:
        """Gives a value for each of the target's `prediction_columns`."""
        predictor = self._predictors.of(track, scored.held_out.folds)
        columns = predictor(scored.score(track)[None]) if predictor else {}
        return {name: values[0] for name, values in columns.items()}

    def table(self, rows: Sequence[tuple[ScoredSample, str]]) -> pd.DataFrame:
        """Makes a table of these samples on these tracks, with the columns id and track, the predictions and scores."""
        target = self.model_set.sample_target
        table = pd.DataFrame(
            [{"id": scored.sample.id, "track": track, **self.predictions(scored, track)} for scored, track in rows],
            columns=["id", "track", *target.prediction_columns],
        )
        table = table.assign(**target.as_columns(np.array([scored.score(track) for scored, track in rows])))
        return table[["id", "track", *target.result_columns]]

    def reasons(self, scored: ScoredSample, track: str) -> list[str]:
        """Says why a score should lead to no decision. With no reason, it is usable."""
        reasons = self.out_of_distribution_reasons(scored, track)
        return [*reasons, TRAINED_ON] if scored.held_out.is_known_to_all else reasons

    def out_of_distribution_reasons(self, scored: ScoredSample, track: str) -> list[str]:
        """Says in what a sample is unlike those that the run was trained on, unless the check is off."""
        if not self.check:
            return []
        return [*self.checker.for_track(scored.differences, track), *self.metadata.reasons(scored.sample)]

    def warnings_on_people(self, scored: Sequence[ScoredSample]) -> list[str]:
        samples = [entry.sample for entry in scored]
        return self.metadata.notices(samples) + (self.checker.warnings_on_people(samples) if self.check else [])

    def warnings_on_sounds(self, scored: Sequence[ScoredSample]) -> list[str]:
        return self.checker.warnings_on_sounds([(entry.sample.id, entry.differences) for entry in scored])

    def _examine(self, audio: SampleAudio) -> _Examined:
        signatures = []
        if self._known:
            for modality, sound in audio.sounds.items():
                recording = audio.recordings.get(modality)
                signatures.append(self._known.signature_of(sound, recording.span if recording else None))
            rows = [recording for recording in audio.recordings.values() if not recording.is_sound]
            signatures += [SoundSignature(recording.sound_digest, None, "") for recording in rows]
        modalities = frozenset(audio.scorable_modalities(self.model_set))
        differences = self.checker.reasons(audio) if self.check else {}
        return _Examined(audio.sample, modalities, audio.without_cough(self.model_set), differences, signatures)

    def _held_out_by(self, examined: Sequence[_Examined]) -> list[HeldOutBy]:
        if not self._known:
            return [HeldOutBy(tuple(self.model_set.folds), frozenset())] * len(examined)
        people = [entry.sample.subject or index for index, entry in enumerate(examined)]
        return self._known.held_out_by(people, [entry.signatures for entry in examined])
