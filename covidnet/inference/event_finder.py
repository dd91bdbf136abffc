"""The one way in which timed events are found in new audio, for `predict`, `evaluate`, `load` and `export`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from covidnet.audio.decode import Decoded
from covidnet.audio.windows import WINDOW_SECONDS, Description, WindowGrid, windows_of
from covidnet.corpus.corpus import Sample
from covidnet.errors import CovidnetError
from covidnet.hardware import choose_device, explaining_gpu_errors, share_cores
from covidnet.inference.known_audio import HeldOutBy, KnownAudio, SoundSignature
from covidnet.inference.model_set import ModelSet
from covidnet.inference.out_of_distribution.checker import Checker
from covidnet.inference.sample_audio import SampleAudio
from covidnet.inference.system_models import MODEL_LOCK, loading
from covidnet.stats.event_decoding import Decoder, typical_decoder
from covidnet.stored_models.network import load_event_detector
from covidnet.targets import Events
from covidnet.targets.timeline import Timeline

LEAST_WEIGHT = 1e-6  # of a network's say on where a frame's event starts and ends
# A recording may have any length, and no cough. The kind of sound is only judged where one window holds all of it.
CHECKED_IN_ANY = ("narrower bandwidth", "wider bandwidth")
CHECKED_IN_SHORT = (*CHECKED_IN_ANY, "another kind of sound")


@dataclass(frozen=True)
class Searched:
    """What was found in one recording."""

    found: Timeline
    doubtful: Timeline  # those that fall short of the threshold
    seconds: float
    digest: str
    sketch: str
    differences: list[str]  # the ways in which it is unlike the run's recordings


class EventFinder:
    """Holds the networks of a run of timed events. Several threads may share it."""

    def __init__(self, model_set: ModelSet, tracks: Iterable[str], device: str, check: bool = True) -> None:
        assert isinstance(model_set.target, Events)
        share_cores()
        chosen = choose_device(device)
        (system,) = model_set.systems
        self.model_set = model_set
        self.target = model_set.target
        self.check = check
        self.checker = Checker(model_set)
        self.detectors = {}
        self._decoders = {}
        with loading(model_set, system, chosen) as self._extractor:
            for track in tracks:
                self.detectors[track] = [
                    load_event_detector(system.config, folder, self.target).to(chosen)
                    for folder in model_set.model_folders(system, track)
                ]
                settings = {fold: system.run.fold(track, fold).record().events for fold in model_set.folds}
                self._decoders[track] = {fold: of_fold.decoders for fold, of_fold in settings.items() if of_fold}
        self.grid: WindowGrid = next(iter(self.detectors.values()))[0].grid

    def decoders(self, track: str, folds: Sequence[int] = ()) -> list[Decoder]:
        """Gives each label's decoder for the mean of these folds' networks, by default of all in use."""
        by_fold = [self._decoders[track][fold] for fold in folds or self.model_set.folds]
        return [typical_decoder(decoders) for decoders in zip(*by_fold, strict=True)]

    def frames(self, blocks: Iterable[Decoded], track: str, folds: Sequence[int] = ()) -> np.ndarray:
        """Gives the mean of these folds' scores for each frame. A network's say on times is as strong as its belief."""
        model_set = self.model_set
        detectors = self.detectors[track]
        if folds and not model_set.is_final:
            detectors = [detectors[model_set.folds.index(fold)] for fold in folds]

        def mean_scores(features: np.ndarray) -> np.ndarray:
            scores = np.stack([detector.score_window(features) for detector in detectors])
            if not np.isfinite(scores).all():
                raise CovidnetError(f"{model_set.run.path} gave no finite scores for a recording.")
            weights = scores[..., :1] + LEAST_WEIGHT
            return np.concatenate((scores[..., :1].mean(0), (weights * scores[..., 1:]).sum(0) / weights.sum(0)), -1)

        with MODEL_LOCK, explaining_gpu_errors():
            return self.grid.joined(map(mean_scores, self._extractor.of_windows(windows_of(blocks))))

    def search(self, blocks: Iterable[Decoded], track: str, folds: Sequence[int] = ()) -> Searched:
        """Finds the events in a recording. A silent recording has none."""
        description = Description()
        frames = self.frames(description.passing(blocks), track, folds)
        found, doubtful = self.target.decode(frames, self.decoders(track, folds), self.grid.frame_seconds)
        if description.first_sound is None:
            found = doubtful = Timeline()
        differences = self._differences(description, track) if self.check else []
        return Searched(found, doubtful, description.seconds, description.digest, description.sketch, differences)

    def warnings(self, searched: Sequence[tuple[str, str, Searched]]) -> list[str]:
        """Says which recordings are unlike the run's. Each is given with its id and its track."""
        checked = [
            (id, {track: entry.differences}) for id, track, entry in searched if track in self.checker.distributions
        ]
        return self.checker.warnings_on_sounds(checked)

    def _differences(self, description: Description, track: str) -> list[str]:
        if description.first_sound is None:
            return []
        sound = description.first_sound
        window = replace(sound, samples=sound.samples[: WINDOW_SECONDS * sound.sample_rate])
        reasons = self.checker.reasons(SampleAudio(Sample("", ""), {track: window})).get(track, [])
        checked = CHECKED_IN_SHORT if description.seconds <= WINDOW_SECONDS else CHECKED_IN_ANY
        return [reason for reason in reasons if reason in checked]


def held_out_for(sound: Decoded, known: KnownAudio) -> HeldOutBy:
    """Finds the folds that may search a recording that is in memory."""
    description = Description()
    list(description.passing([sound]))
    return known.held_out_by([""], [[SoundSignature(description.digest, None, description.sketch)]])[0]
