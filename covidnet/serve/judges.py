"""Gives one person's sounds the result that `predict` would, as plain data.

A result never says that the run was trained on the person, since a caller need not be allowed to know who took part.
"""

from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from covidnet.audio.decode import Decoded
from covidnet.console import warn
from covidnet.corpus.corpus import FUSION, Sample
from covidnet.errors import CovidnetError
from covidnet.inference.event_finder import EventFinder, held_out_for
from covidnet.inference.known_audio import KnownAudio
from covidnet.inference.model_set import ModelSet
from covidnet.inference.questions import Questions
from covidnet.inference.sample_audio import SampleAudio
from covidnet.inference.scoring import Scorer
from covidnet.stats.operating_points import WantedRate
from covidnet.targets import BINARY
from covidnet.targets.probabilities import Prevalence

_USUAL_RATE = WantedRate("specificity", 0.9)
_PEAKS_DRAWN = 600

Result = dict[str, Any]


class SampleJudge:
    """For every target that gives a whole recording one result."""

    def __init__(
        self,
        model_set: ModelSet,
        track: str | None,
        device: str,
        wanted_rate: WantedRate | None,
        prevalence: Prevalence | None,
    ) -> None:
        self.model_set = model_set
        self.modalities = model_set.modalities(track)
        self._tracks = [track] if track else model_set.tracks
        self._questions = Questions(model_set, wanted_rate, prevalence)
        self._questions.require_answers(self.track_for(self.modalities) or self._tracks[0], self.modalities)
        if wanted_rate is None and model_set.target == BINARY:
            self._decide_at_the_usual_rate(prevalence)
        self._scorer = Scorer(model_set, self.modalities, device, known=KnownAudio(model_set))
        if self._scorer.checker.missing_summary:
            warn(self._scorer.checker.missing_summary)
        self.columns = {column: self._scorer.metadata.choices(column) for column in self._scorer.metadata.columns}

    def track_for(self, modalities: Collection[str]) -> str | None:
        """Chooses the track that scores a person with these sounds, if there is just one such."""
        tracks = self.model_set.tracks_to_score(modalities, self._tracks)
        if len(self.model_set.scorable_tracks(modalities)) > 1 and FUSION in tracks:
            return FUSION
        return tracks[0] if len(set(tracks) - {FUSION}) == 1 or tracks == [FUSION] else None

    def __call__(self, sounds: dict[str, Decoded], metadata: Mapping[str, str], track: str) -> Result:
        (scored,) = self._scorer.score([SampleAudio(Sample("", "", dict(metadata)), sounds)])
        if scored.without_cough:
            lacking = [f"{name}: no cough" if len(self.modalities) > 1 else "no cough" for name in scored.without_cough]
            return {"track": track, "usable": 0, "reason": "; ".join(lacking)}
        if scored.held_out.is_known_to_all:  # refusing it, as `predict` does, would tell the caller that
            scored = replace(scored, held_out=replace(scored.held_out, trained=frozenset()))
        table, thresholds = self._questions.answers(self._scorer, [(scored, track)])
        (row,) = table.drop(columns="id").astype(object).to_dict("records")
        result: Result = {str(name): None if pd.isna(value) else value for name, value in row.items()}
        return result | {"thresholds": {name: asdict(point) for name, point in thresholds.items()}}

    def _decide_at_the_usual_rate(self, prevalence: Prevalence | None) -> None:
        """Takes that rate if every choice of one sound, and of all, has enough held-out people for it."""
        questions = Questions(self.model_set, _USUAL_RATE, prevalence)
        try:
            for modalities in (self.modalities, *([modality] for modality in self.modalities)):
                if track := self.track_for(modalities):
                    questions.require_answers(track, modalities)
        except CovidnetError as problem:
            warn(f"the page gives a score, and no yes or no. {problem}")
        else:
            self._questions = questions


class EventJudge:
    """For timed events."""

    def __init__(self, model_set: ModelSet, track: str | None, device: str) -> None:
        self.model_set = model_set
        self.modalities = model_set.modalities(track)
        self.columns: dict[str, list[str]] = {}
        self._finder = EventFinder(model_set, self.modalities, device)
        self._known = KnownAudio(model_set)

    def track_for(self, modalities: Collection[str]) -> str | None:
        return next(iter(modalities)) if len(modalities) == 1 else None

    def __call__(self, sounds: dict[str, Decoded], metadata: Mapping[str, str], track: str) -> Result:
        sound = sounds[track]
        searched = self._finder.search([sound], track, held_out_for(sound, self._known).folds)
        parts = np.array_split(np.abs(sound.samples), min(_PEAKS_DRAWN, len(sound.samples)))
        peaks = np.array([part.max() for part in parts], float)
        return {
            "track": track,
            "events": [event._asdict() for event in searched.found.events],
            "usable": int(not searched.differences),
            "reason": "; ".join(searched.differences),
            "seconds": sound.seconds,
            "peaks": (peaks / peaks.max()).round(3).tolist(),
        }


Judge = SampleJudge | EventJudge
