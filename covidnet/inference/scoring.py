"""Scores a corpus of new audio with a run's models."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from covidnet.audio.clean import clean
from covidnet.audio.decode import decode_file
from covidnet.audio.facts import sound_digest
from covidnet.audio.stretches import LongFiles
from covidnet.config import Config
from covidnet.console import progress, warn
from covidnet.data.corpus import Corpus, Recording, Sample
from covidnet.errors import CovidnetError, UnusableAudio, examples
from covidnet.features.components import is_neural
from covidnet.features.extraction import Extractor
from covidnet.inference.edited_code import warn_of_edited_code
from covidnet.inference.encoders import stored_frontend
from covidnet.inference.stored_network import load_detector
from covidnet.registry import import_paths
from covidnet.resources import in_threads
from covidnet.runs import Run
from covidnet.scoring.fusion import apply_rules
from covidnet.scoring.score_tables import with_fusion_track

Scorer = Callable[[list[np.ndarray], list[Sample]], np.ndarray]

_COLUMNS = ["id", "fold", "track", "score"]
_SECONDS_AT_A_TIME = 600


def trained_systems(run: Run, trust: bool) -> Iterator[tuple[Run, Config]]:
    """The runs that hold models, at any depth."""
    record = run.record()
    if "members" not in record:
        config = run.config()
        assert isinstance(config, Config)
        if (outside := import_paths([config.frontend.model_dump(), config.model.model_dump()])) and not trust:
            raise CovidnetError(
                f"{run.path} names code from outside covidnet ({examples(outside)}), which opening it would run. "
                "Give --trust if you trust whoever made it."
            )
        yield run, config
    for name in record.get("members", ()):
        if not run.member(name).exists:
            raise CovidnetError(
                f"{run.path} holds no models for '{name}', so it cannot predict. Fuse runs, not score files."
            )
        yield from trained_systems(run.member(name), trust)


class Predictor:
    def __init__(
        self, corpus: Corpus, folds: list[int], trust: bool, max_seconds: float | None, device: torch.device
    ) -> None:
        self.corpus, self.folds, self.trust, self.max_seconds = corpus, folds, trust, max_seconds
        self.device = device
        self.failed = dict.fromkeys((entry.path, entry.reason) for entry in corpus.skipped if entry.cause == "unusable")
        self.long_files = LongFiles()
        self.sounds: dict[str, Path] = {}

    def score(self, run: Run) -> pd.DataFrame:
        """A row for each sample, fold and track."""
        record = run.record()
        if "members" in record:
            members = pd.concat([self.score(run.member(name)).assign(system=name) for name in record["members"]])
            return apply_rules(run.rules(), members) if len(members) else members[_COLUMNS]
        config = next(trained_systems(run, self.trust))[1]
        extractor = self._extractor(run, config)
        rows = [row for track in record["tracks"] for row in self._score_track(run, config, extractor, track)]
        return with_fusion_track(pd.DataFrame(rows, columns=_COLUMNS), always=len(record["tracks"]) > 1)

    def warn_of_known_audio(self, runs: Sequence[Run]) -> None:
        known: set[str] = set()
        for run in runs:
            samples = run.samples()
            assert samples is not None
            ids = {id for fold in run.folds() if fold.number in self.folds for id in fold.fit + fold.inner}
            columns = [f"{m}:sound" for track in run.record()["tracks"] for m in track.split("+")]
            known.update(samples.loc[sorted(ids), columns].to_numpy().ravel())
        if seen := [path.name for sound, path in self.sounds.items() if sound in known]:
            warn(
                f"the run was trained on {len(seen)} of these recordings ({examples(seen)}), "
                "so their scores flatter it."
            )

    def _extractor(self, run: Run, config: Config) -> Extractor:
        if edited := run.edited_keys():
            warn(f"{run.config_file} was edited after training ({examples(edited)}), so these scores may be wrong.")
        frontend = stored_frontend(run, config)
        folders = [folder for (_, fold), folder in run.fold_folders().items() if fold in self.folds]
        warn_of_edited_code(run, config, folders, "these scores may be wrong. Restore the code, or train again.")
        return Extractor(config, frontend, self.device, waveforms_only=config.training.features == "live")

    def _score_track(
        self, run: Run, config: Config, extractor: Extractor, track: str
    ) -> Iterator[tuple[str, int, str, float]]:
        modalities = track.split("+")
        by_sample: dict[str, list[Recording]] = {}
        # A file's stretches come together, so that it is decoded once.
        for recording in sorted(self.corpus.recordings, key=lambda r: (r.modality, str(r.path) if r.stretch else "")):
            if recording.modality in modalities:
                by_sample.setdefault(recording.sample, []).append(recording)
        for own in [own for own in by_sample.values() if len(own) < len(modalities)]:
            self.failed[own[0].path, f"the run needs {' and '.join(modalities)} together"] = None
            del by_sample[own[0].sample]
        if not by_sample:
            return
        scorers = {fold: self._scorer(run, config, extractor, track, fold) for fold in self.folds}
        with progress(f"Scoring {track}", len(by_sample)) as advance:
            for ids, waveforms in self._loaded(by_sample, config):
                parts = [_in_batches(extractor, own) for own in zip(*waveforms, strict=True)]
                features = [np.hstack(own) for own in zip(*parts, strict=True)]
                for fold, scorer in scorers.items():
                    scores = scorer(features, [self.corpus.samples[id] for id in ids])
                    yield from ((id, fold, track, float(score)) for id, score in zip(ids, scores, strict=True))
                advance(len(ids))

    def _scorer(self, run: Run, config: Config, extractor: Extractor, track: str, fold: int) -> Scorer:
        folder = run.fold(track, fold)
        if not folder.is_marked_done:
            raise CovidnetError(
                f"{folder.path} is not trained yet. Finish the run, or choose a finished fold with --fold."
            )
        if damaged := folder.damage():
            raise CovidnetError(f"{damaged} is damaged. The run's `covidnet train` command trains that fold again.")
        if is_neural(config):
            detector = load_detector(config, extractor.frontend, folder).to(self.device)
            return lambda features, _: detector.score(features)
        from covidnet.inference.stored_estimator import load_estimator

        return load_estimator(config, folder, self.trust)

    def _loaded(
        self, by_sample: dict[str, list[Recording]], config: Config
    ) -> Iterator[tuple[list[str], list[list[np.ndarray]]]]:
        """The samples whose files can all be used, some minutes of sound at a time."""

        def load(recording: Recording) -> np.ndarray | None:
            path, stretch, limit = recording.path, recording.stretch, self.max_seconds or config.audio.max_seconds
            try:
                decoded = self.long_files[path].read(stretch, limit)[0] if stretch else decode_file(path, limit)
            except UnusableAudio as problem:
                self.failed[path, recording.explain(problem).replace("audio.max_seconds", "--max-seconds")] = None
                return None
            self.sounds[sound_digest(decoded)] = recording.path
            return clean(decoded, config.audio)

        ids, waveforms, samples = [], [], 0
        for id, own in zip(by_sample, in_threads(lambda own: list(map(load, own)), by_sample.values()), strict=True):
            if len(usable := [waveform for waveform in own if waveform is not None]) == len(own):
                ids.append(id)
                waveforms.append(usable)
                samples += sum(map(len, usable))
            if samples > _SECONDS_AT_A_TIME * config.audio.rate:
                yield ids, waveforms
                ids, waveforms, samples = [], [], 0
        if ids:
            yield ids, waveforms


def _in_batches(extractor: Extractor, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
    features: dict[int, np.ndarray] = {}
    for batch in extractor.batches([len(waveform) / extractor.config.audio.rate for waveform in waveforms]):
        features |= zip(batch, extractor([waveforms[index] for index in batch]), strict=True)
    return [features[index] for index in range(len(waveforms))]
