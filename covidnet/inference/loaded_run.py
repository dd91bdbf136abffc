"""What `covidnet.load` returns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from covidnet.console import warn
from covidnet.data.corpus import FUSION, Sample
from covidnet.errors import CovidnetError, suggest
from covidnet.inference.ensemble import Ensemble, Sitting, in_portions
from covidnet.inference.metadata_inputs import MetadataInputs
from covidnet.inference.run_tree import RunTree
from covidnet.inference.thresholds import Thresholds
from covidnet.inference.waveforms import as_sound, is_batch, one_for_each
from covidnet.scoring.operating_points import OperatingPoint, Target


class LoadedRun:
    """A run's models, in memory. `tracks`, `score` and `threshold` are public, and any thread may call them.

    Attributes:
        tracks: The names that `score` takes as its `track`.
    """

    def __init__(self, tree: RunTree, device: str, max_seconds: float | None) -> None:
        self.tracks = list(tree.tracks)
        self._tree, self._max_seconds = tree, tree.max_seconds(max_seconds)
        self._ensemble, self._metadata = Ensemble(tree, tree.modalities(), device), MetadataInputs(tree)
        self._warned: set[str] = set()
        self._thresholds: Thresholds | str
        try:
            self._thresholds = Thresholds(tree)
        except CovidnetError as problem:  # one fold of an unfinished run can still score
            self._thresholds = str(problem)

    def __repr__(self) -> str:
        return f"<{self._tree.run.path}, loaded; tracks: {', '.join(self.tracks)}>"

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
            A float from 0 to 1; for a batch, an array of them.

        Examples:
            >>> import soundfile
            >>> waveform, sample_rate = soundfile.read("corpus/s01.wav")
            >>> detector = covidnet.load("network_run")
            >>> detector.score(waveform, sample_rate) > 0.5
            True
            >>> detector.score([waveform, waveform[:4000]], sample_rate).shape
            (2,)
        """
        self._tree.modalities(track)
        if not is_batch(waveform):
            return float(self._scores([self._sitting(waveform, sample_rate, track, metadata, "")], track)[0])
        rates = one_for_each(sample_rate, len(waveform), "sample rate")
        facts = one_for_each(metadata, len(waveform), "dict of metadata")
        sittings = (
            self._sitting(own, rates[index], track, facts[index], f" at index {index}")
            for index, own in enumerate(waveform)
        )
        return np.array([score for portion in in_portions(sittings) for score in self._scores(portion, track)])

    def threshold(
        self,
        *,
        specificity: float | None = None,
        sensitivity: float | None = None,
        track: str | None = None,
        modalities: Sequence[str] | None = None,
    ) -> OperatingPoint:
        """Finds the threshold that `predict` would use, from the run's own held-out scores.

        Args:
            specificity: The share of negatives that should fall below it, such as 0.9.
            sensitivity: Or the share of positives that should reach it.
            track: The track whose scores it is for; by default the only one, or `fusion`.
            modalities: For the `fusion` track, the sounds that the person has; by default all.

        Returns:
            Its `value`, at or above which a score is positive; and the `specificity` and `sensitivity` to expect, each
            with a 95% interval, `specificity_ci` and `sensitivity_ci`.

        Examples:
            >>> threshold = covidnet.load("network_run").threshold(specificity=0.8)
            >>> round(threshold.specificity, 1), 0 < threshold.value < 1
            (0.8, True)
        """
        target = Target.of(specificity, sensitivity)
        if target is None:
            raise CovidnetError("Give the specificity or the sensitivity that the threshold should have.")
        self._tree.modalities(track)
        if isinstance(self._thresholds, str):
            raise CovidnetError(self._thresholds)
        modalities = self._tree.modalities(track) if modalities is None else modalities
        given = [modalities] if isinstance(modalities, str) else list(map(str, modalities))
        return self._thresholds.at(target, self._track_of(given, track), given)

    def _scores(self, sittings: list[Sitting], track: str | None) -> list[float]:
        scores = self._ensemble.score(sittings)
        for notice in set(self._metadata.notices([own.sample for own in sittings])) - self._warned:
            self._warned.add(notice)
            warn(notice)
        return [scores[self._track_of(list(own.sounds), track)][row] for row, own in enumerate(sittings)]

    def _sitting(self, waveform: Any, sample_rate: Any, track: str | None, metadata: Any, place: str) -> Sitting:
        wanted = self._tree.modalities(track)
        if not isinstance(waveform, Mapping) and len(wanted) > 1:
            can_choose = track in (None, FUSION) and any(own in self.tracks for own in wanted)
            advice = "Say which this is with `track`, or give" if can_choose else "Give"
            raise CovidnetError(
                f"The run was trained on {', '.join(wanted)}. {advice} one person's sounds as a "
                f"dict such as {{'{wanted[0]}': waveform}}."
            )
        if not isinstance(metadata, Mapping | None):
            raise CovidnetError(f"Expected metadata as a dict such as {{'age': 40}}, found {metadata!r}.")
        given = waveform if isinstance(waveform, Mapping) else {wanted[0]: waveform}
        self._track_of(list(given), track)
        sounds = {}
        for modality in (own for own in given if own in wanted):
            rate = sample_rate.get(modality) if isinstance(sample_rate, Mapping) else sample_rate
            try:
                sounds[modality] = as_sound(given[modality], rate, self._max_seconds)
            except CovidnetError as problem:
                name = modality if isinstance(waveform, Mapping) else "waveform"
                raise CovidnetError(f"The {name}{place} cannot be scored: {problem}.") from problem
        cells = {str(name): _as_cell(value) for name, value in (metadata or {}).items()}
        return Sitting(Sample("", "", cells), sounds)

    def _track_of(self, modalities: Sequence[str], track: str | None) -> str:
        """The track that scores a person with these sounds."""
        known = self._tree.modalities()
        for modality in modalities:
            if modality not in known:
                raise CovidnetError(f"The run has no modality '{modality}'. {suggest(str(modality), known)}")
        heard = self._tree.tracks_hearing(modalities)
        if not heard or track not in (None, FUSION, *heard):
            needed = ", ".join(self._tree.modalities(track))
            raise CovidnetError(f"Expected the sounds {needed}, found {', '.join(modalities) or 'none'}.")
        if track is None and FUSION not in self.tracks and len(heard) > 1:
            raise CovidnetError(f"The run has no rule to fuse {', '.join(heard)}. Choose one with `track`.")
        return track or (FUSION if FUSION in self.tracks else heard[0])


def _as_cell(value: Any) -> str:
    """As a table would hold it. A DataLoader makes tensors of numbers, and pandas makes NaN of blanks."""
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    return "" if value is None or (isinstance(value, float) and np.isnan(value)) else str(value)
