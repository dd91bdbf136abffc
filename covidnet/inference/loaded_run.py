"""What `covidnet.load` returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from covidnet.audio.cough_finder import NO_COUGH
from covidnet.audio.waveforms import as_sound, is_batch, one_for_each
from covidnet.console import warn
from covidnet.corpus.corpus import FUSION, Sample
from covidnet.errors import CovidnetError, suggest
from covidnet.inference.calibrations import Calibrations
from covidnet.inference.known_audio import KnownAudio
from covidnet.inference.model_set import ModelSet
from covidnet.inference.sample_audio import SampleAudio
from covidnet.inference.scoring import ScoredSample, Scorer
from covidnet.inference.thresholds import Thresholds
from covidnet.stats.operating_points import OperatingPoint, WantedRate
from covidnet.targets.probabilities import Prevalence

_EMBEDS_ITS_OWN = (
    "the run was trained on some of these people, so their embeddings hold their labels. A model that is judged on "
    "them will seem too good."
)


class LoadedRun:
    """A run's models, in memory. Any thread may call its methods.

    Attributes:
        tracks: The names that `score` takes as its `track`.
        classes: The names of several classes or labels, in the order of the scores; or of the grades; else None.
    """

    def __init__(self, model_set: ModelSet, device: str, max_seconds: float | None, check: bool) -> None:
        self.tracks = list(model_set.tracks)
        self.classes = model_set.target.class_names
        self._model_set = model_set
        self._max_seconds = model_set.max_seconds(max_seconds)
        self._channels = model_set.channels
        self._scorer = Scorer(model_set, model_set.modalities(), device, check=check, known=KnownAudio(model_set))
        self._warned: set[str] = set()
        if check and self._scorer.checker.missing_summary:
            warn(self._scorer.checker.missing_summary)
        self._thresholds: Thresholds | str
        try:
            self._thresholds = Thresholds(model_set)
        except CovidnetError as problem:  # one fold of an unfinished run can still score
            self._thresholds = str(problem)

    def __repr__(self) -> str:
        return f"<{self._model_set.run.path}, loaded; tracks: {', '.join(self.tracks)}>"

    def score(self, waveform: Any, sample_rate: Any, track: str | None = None, *, metadata: Any = None) -> Any:
        """Scores sound as `predict` would score a file that holds it. A score is not a diagnosis.

        Args:
            waveform: An array or tensor of floats or integers: [samples], [channels, samples] or [samples, channels].
                Or one person's sounds, as a dict of those by modality. Or a batch: a list of either, or an array
                [batch, channels, samples].
            sample_rate: In Hz. Where the sounds differ in it, a dict or a list like `waveform`.
            track: What to score. It may be left out if the run has one track, or for a person's sounds, which then
                get their `fusion` score.
            metadata: For a run with `inputs.metadata`, a dict such as `{"age": 40}`, or a list of them for a batch.

        Returns:
            A float from 0 to 1, or on the scale of a quantity or of grades; for a batch, an array of them. With several
            classes or labels, each is instead an array with a score for each of `classes`.

        Examples:
            >>> import soundfile
            >>> waveform, sample_rate = soundfile.read("corpus/s01.wav")
            >>> detector = covidnet.load("network_run")
            >>> detector.score(waveform, sample_rate) > 0.5
            True
            >>> detector.score([waveform, waveform[:4000]], sample_rate).shape
            (2,)
        """
        rows = self._scored(waveform, sample_rate, track, metadata)
        for scored, _ in rows:
            for modality in scored.without_cough:
                where = f" at {scored.sample.id}" if is_batch(waveform) else ""
                raise CovidnetError(f"The {modality}{where} cannot be scored: {NO_COUGH}.")
        scores = np.array([scored.score(name) for scored, name in rows])
        if is_batch(waveform):
            return scores
        return scores[0] if self._model_set.target.output_shape else float(scores[0])

    def predict(
        self,
        waveform: Any,
        sample_rate: Any,
        track: str | None = None,
        *,
        metadata: Any = None,
        specificity: float | None = None,
        sensitivity: float | None = None,
    ) -> Any:
        """Decides as `covidnet predict` would: on a class, or on yes or no at a threshold. That is not a diagnosis.

        Args:
            waveform: As for `score`.
            sample_rate: As for `score`.
            track: As for `score`.
            metadata: As for `score`.
            specificity: For a run that tells yes from no, the share of negatives that should get a 0, such as 0.9.
            sensitivity: Or the share of positives that should get a 1.

        Returns:
            A class's name, which is not always the one that scores highest; or 0 or 1; a grade's name; a list of
            labels; or for a quantity a tuple of `score`, `low` and `high`. None for a recording that is
            unlike the run's, or that every model in use was trained on; a warning says why. For a batch, a list.

        Examples:
            >>> import soundfile
            >>> detector = covidnet.load("network_run")
            >>> waveform, sample_rate = soundfile.read("corpus/s01.wav")
            >>> detector.predict([waveform, waveform[:400]], sample_rate, specificity=0.8)
            [1, None]
        """
        wanted_rate = WantedRate.of(specificity, sensitivity)
        needs_threshold = not self._model_set.target.prediction_columns
        if wanted_rate and not needs_threshold:
            raise CovidnetError(
                f"`predict` takes no rate, since {self._model_set.target.in_words}. "
                "For several classes or labels, `threshold` has each one's."
            )
        if needs_threshold and not wanted_rate:
            raise CovidnetError("The run tells yes from no. Give the specificity or the sensitivity to decide with.")
        rows = self._scored(waveform, sample_rate, track, metadata)
        decisions = [self._decide(scored, name, wanted_rate) for scored, name in rows]
        return decisions if is_batch(waveform) else decisions[0]

    def probability(
        self,
        waveform: Any,
        sample_rate: Any,
        track: str | None = None,
        *,
        prevalence: Prevalence,
        metadata: Any = None,
    ) -> Any:
        """Gives the calibrated probability, as `covidnet predict --prevalence` would. That is not a diagnosis.

        Args:
            waveform: As for `score`.
            sample_rate: As for `score`.
            track: As for `score`.
            prevalence: The share of positives among the people who are tested. For several classes, grades or labels,
                a dict of their shares, or one share that each is given in turn.
            metadata: As for `score`.

        Returns:
            A float, or an array with one for each of `classes`; for a batch, an array of those. It is NaN where
            `predict` would give None.

        Examples:
            >>> import soundfile
            >>> waveform, sample_rate = soundfile.read("corpus/s01.wav")
            >>> detector = covidnet.load("network_run")
            >>> rare, common = (detector.probability(waveform, sample_rate, prevalence=p) for p in (0.01, 0.3))
            >>> 0 < rare < common < 1
            True
        """
        calibrations = self._calibrations
        chances = np.array(
            [
                calibrations.of_sample(prevalence, scored, name)
                if self._is_usable(scored, name)
                else np.full(len(self.classes or [""]), np.nan)
                for scored, name in self._scored(waveform, sample_rate, track, metadata)
            ]
        )
        if self.classes:
            return chances if is_batch(waveform) else chances[0]
        return chances.reshape(-1) if is_batch(waveform) else float(chances[0, 0])

    def embed(self, waveform: Any, sample_rate: Any, track: str | None = None, *, metadata: Any = None) -> np.ndarray:
        """Gives what the model's head is given, as a mean over the recording's chunks or frames.

        For a network that is the input of its `head`, or else of its last linear layer. For a scikit-learn model it is
        the features after their scaling and PCA. Each model has a space of its own, so those of several folds, tracks
        or systems are put side by side; `load` with `fold` or `final` gives one. The embedding of a person whom a model
        was trained on holds their label, so nothing may be judged on it; a warning says when that is so.

        Args:
            waveform: As for `score`.
            sample_rate: As for `score`.
            track: As for `score`. For `fusion`, each person needs all the sounds.
            metadata: As for `score`.

        Returns:
            A float32 array [values]; for a batch, [batch, values].

        Examples:
            >>> import numpy as np
            >>> sounds = list(np.random.default_rng(0).normal(size=(3, 16000)))
            >>> len(covidnet.load("network_run", fold=0).embed(sounds, 16000))
            3
        """
        needed = self._model_set.modalities(track)
        tracks = self._model_set.trained_tracks if track in (None, FUSION) else [str(track)]

        def complete(audio: SampleAudio) -> SampleAudio:
            where = f" at {audio.sample.id}" if audio.sample.id else ""
            for modality in audio.without_cough(self._model_set):
                raise CovidnetError(f"The {modality}{where} cannot be embedded: {NO_COUGH}.")
            if set(audio.sounds) != set(needed):
                raise CovidnetError(f"Expected all of {', '.join(needed)}{where}. For one sound, give its `track`.")
            return audio

        vectors, is_trained_on = self._scorer.embed(
            map(complete, self._inputs(waveform, sample_rate, track, metadata)), tracks
        )
        if is_trained_on and _EMBEDS_ITS_OWN not in self._warned:
            self._warned.add(_EMBEDS_ITS_OWN)
            warn(_EMBEDS_ITS_OWN)
        return vectors if is_batch(waveform) else vectors[0]

    def threshold(
        self,
        *,
        specificity: float | None = None,
        sensitivity: float | None = None,
        track: str | None = None,
        modalities: Sequence[str] | None = None,
    ) -> Any:
        """Finds the threshold that `predict` would use, from the run's own held-out scores.

        Args:
            specificity: The share of negatives that should fall below it, such as 0.9.
            sensitivity: Or the share of positives that should reach it.
            track: The track whose scores it is for; by default the only one, or `fusion`.
            modalities: For the `fusion` track, the sounds that the person has; by default all.

        Returns:
            Its `value`, at or above which a score is positive; and the `specificity` and `sensitivity` to expect, each
            with a 95% interval, `specificity_ci` and `sensitivity_ci`. With several classes, a dict of those, for each
            class against the rest.

        Examples:
            >>> threshold = covidnet.load("network_run").threshold(specificity=0.8)
            >>> round(threshold.specificity, 1), 0 < threshold.value < 1
            (0.8, True)
        """
        wanted_rate = WantedRate.of(specificity, sensitivity)
        if wanted_rate is None:
            raise CovidnetError("Give the specificity or the sensitivity that the threshold should have.")
        modalities_of_track = self._model_set.modalities(track)  # also refuses an unknown track
        if modalities is None:
            modalities = modalities_of_track
        given = [modalities] if isinstance(modalities, str) else list(map(str, modalities))
        points = self._points(wanted_rate, self._track_of(given, track), given)
        return points if self._model_set.target.output_shape else points[""]

    def _points(self, wanted_rate: WantedRate, track: str, modalities: Sequence[str]) -> dict[str, OperatingPoint]:
        return self._available_thresholds().for_each_output(wanted_rate, track, modalities)

    def _available_thresholds(self) -> Thresholds:
        if isinstance(self._thresholds, str):
            raise CovidnetError(self._thresholds)
        return self._thresholds

    @cached_property
    def _calibrations(self) -> Calibrations:
        return Calibrations(self._model_set, self._available_thresholds().stored)

    def _is_usable(self, scored: ScoredSample, track: str) -> bool:
        return not scored.without_cough and not self._scorer.reasons(scored, track)

    def _decide(self, scored: ScoredSample, track: str, wanted_rate: WantedRate | None) -> Any:
        is_usable = self._is_usable(scored, track)
        if wanted_rate:
            threshold = self._points(wanted_rate, track, [*scored.modalities, *scored.without_cough])[""]
            return int(scored.score(track) >= threshold.value) if is_usable else None
        columns = self._scorer.predictions(scored, track) if is_usable else None
        return self._model_set.sample_target.as_prediction(scored.score(track), columns) if columns else None

    def _scored(
        self, waveform: Any, sample_rate: Any, track: str | None, metadata: Any
    ) -> list[tuple[ScoredSample, str]]:
        """Scores the input and warns of it. Gives each sample with the track that its score is from."""
        self._model_set.modalities(track)  # refuses an unknown track
        scored = self._scorer.score(self._inputs(waveform, sample_rate, track, metadata))
        notes = [f"{entry.held_out.note}." for entry in scored if entry.held_out.note]
        for warning in sorted({*self._scorer.warnings_on_people(scored), *notes} - self._warned):
            self._warned.add(warning)
            warn(warning)
        if self._scorer.check:
            for warning in self._scorer.warnings_on_sounds([_with_missing_coughs(entry) for entry in scored]):
                warn(warning)
        return [(entry, self._track_of([*entry.modalities, *entry.without_cough], track)) for entry in scored]

    def _inputs(self, waveform: Any, sample_rate: Any, track: str | None, metadata: Any) -> Iterator[SampleAudio]:
        if not is_batch(waveform):
            yield self._sample_audio(waveform, sample_rate, track, metadata, "")
            return
        rates = one_for_each(sample_rate, len(waveform), "sample rate")
        metadata_dicts = one_for_each(metadata, len(waveform), "dict of metadata")
        for index, sound in enumerate(waveform):
            yield self._sample_audio(sound, rates[index], track, metadata_dicts[index], f"index {index}")

    def _sample_audio(self, waveform: Any, sample_rate: Any, track: str | None, metadata: Any, id: str) -> SampleAudio:
        wanted = self._model_set.modalities(track)
        if not isinstance(waveform, Mapping) and len(wanted) > 1:
            can_choose = track in (None, FUSION) and any(modality in self.tracks for modality in wanted)
            advice = "Say which this is with `track`, or give" if can_choose else "Give"
            raise CovidnetError(
                f"The run was trained on {', '.join(wanted)}. {advice} one person's sounds as a "
                f"dict such as {{'{wanted[0]}': waveform}}."
            )
        if not isinstance(metadata, Mapping | None):
            raise CovidnetError(f"Expected metadata as a dict such as {{'age': 40}}, found {metadata!r}.")
        given = waveform if isinstance(waveform, Mapping) else {wanted[0]: waveform}
        self._track_of(list(given), track)
        cells = {str(name): _as_cell(value) for name, value in (metadata or {}).items()}
        audio = SampleAudio(Sample(id, "", cells), {})
        for modality in given:
            if modality not in wanted:
                continue
            rate = sample_rate.get(modality) if isinstance(sample_rate, Mapping) else sample_rate
            try:
                audio.sounds[modality] = as_sound(
                    given[modality], rate, self._max_seconds, self._channels.get(modality, ())
                )
            except CovidnetError as problem:
                name = modality if isinstance(waveform, Mapping) else "waveform"
                where = f" at {id}" if id else ""
                raise CovidnetError(f"The {name}{where} cannot be scored: {problem}.") from problem
        return audio

    def _track_of(self, modalities: Sequence[str], track: str | None) -> str:
        """Chooses the track that scores a person with these sounds."""
        known = self._model_set.modalities()
        for modality in modalities:
            if modality not in known:
                raise CovidnetError(f"The run has no modality '{modality}'. {suggest(str(modality), known)}")
        scorable = self._model_set.scorable_tracks(modalities)
        if not scorable or track not in (None, FUSION, *scorable):
            needed = ", ".join(self._model_set.modalities(track))
            raise CovidnetError(f"Expected the sounds {needed}, found {', '.join(modalities) or 'none'}.")
        if track is None and FUSION not in self.tracks and len(scorable) > 1:
            raise CovidnetError(f"The run has no rule to fuse {', '.join(scorable)}. Choose one with `track`.")
        return track or (FUSION if FUSION in self.tracks else scorable[0])


def _with_missing_coughs(scored: ScoredSample) -> ScoredSample:
    """Counts a missing cough as a difference. No table is there to say why such a sample got no decision."""
    return replace(scored, differences=scored.differences | {name: ["no cough"] for name in scored.without_cough})


def _as_cell(value: Any) -> str:
    """Gives a value as a table would hold it. A DataLoader makes tensors of numbers, and pandas NaN of blanks."""
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    return "" if value is None or (isinstance(value, float) and np.isnan(value)) else str(value)
