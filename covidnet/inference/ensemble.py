"""Scores decoded sound with all the models in use."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from covidnet.audio.clean import clean
from covidnet.audio.cough_finder import only_coughs
from covidnet.cache.eviction import Cache
from covidnet.features.cache import through_cache
from covidnet.hardware import choose_device, share_cores
from covidnet.inference.model_set import FoldScores, ModelSet, System
from covidnet.inference.sample_audio import SampleAudio
from covidnet.inference.system_models import SystemModels
from covidnet.resources import in_threads


class Ensemble:
    def __init__(
        self, model_set: ModelSet, modalities: Collection[str], device: str, cache: Cache | None = None
    ) -> None:
        """With a `cache`, the features are kept in it. The sounds must then come from screened recordings."""
        share_cores()
        chosen = choose_device(device)
        self.model_set = model_set
        self._cache = cache
        self._models = {
            system: SystemModels(model_set, system, modalities, chosen)
            for system in model_set.systems
            if set(system.tracks) & set(model_set.scorable_tracks(modalities))
        }

    def system_scores(
        self, samples: Sequence[SampleAudio], only_modality: str | None = None
    ) -> dict[System, FoldScores]:
        """Has each model score each sample that it can. `only_modality` limits that to the tracks that take it."""
        model_set = self.model_set
        shape = (len(samples), *model_set.target.output_shape, len(model_set.folds))
        scores = {system: {track: np.full(shape, np.nan) for track in system.tracks} for system in model_set.systems}
        available = [set(audio.scorable_modalities(model_set)) for audio in samples]
        for system, models in self._models.items():
            for track in models.by_track:
                needed = track.split("+")
                rows = [row for row, modalities in enumerate(available) if modalities.issuperset(needed)]
                if rows and only_modality in (None, *needed):
                    chosen = [samples[row] for row in rows]
                    features = self._features_of_track(models, track, chosen)
                    scores[system][track][rows] = models.score(track, features, [audio.sample for audio in chosen])
        return scores

    def embeddings(self, samples: Sequence[SampleAudio], tracks: Collection[str]) -> np.ndarray:
        """Gives [samples, values], by system, then by track, then by model. Each sample must have all these tracks."""
        blocks = [
            models.embed(track, self._features_of_track(models, track, samples), [audio.sample for audio in samples])
            for models in self._models.values()
            for track in models.by_track
            if track in tracks
        ]
        return np.hstack(blocks)

    def _features_of_track(self, models: SystemModels, track: str, samples: Sequence[SampleAudio]) -> list[np.ndarray]:
        by_modality = [self._features(models, modality, samples) for modality in track.split("+")]
        return [np.hstack(parts) for parts in zip(*by_modality, strict=True)]

    def _features(self, models: SystemModels, modality: str, samples: Sequence[SampleAudio]) -> list[np.ndarray]:
        if self.model_set.takes_a_table:
            return [models.extractor.of_row(audio.recordings[modality].values) for audio in samples]
        is_cut = modality in models.system.cut_modalities

        def cleaned(row: int) -> np.ndarray:
            sound = samples[row].sounds[modality]
            if is_cut:
                sound = only_coughs(sound, samples[row].coughs(modality, self.model_set.finder))
            return clean(sound, models.system.config.audio, is_cut)

        def extract(rows: Sequence[int]) -> list[np.ndarray]:
            return models.features(list(in_threads(cleaned, rows)))

        if self._cache is None:
            return extract(range(len(samples)))
        recordings = [audio.recordings[modality] for audio in samples]
        if not is_cut:  # though another system of the run may cut them
            recordings = [replace(recording, coughs=[]) for recording in recordings]
        return through_cache(self._cache, models.extractor.key, recordings, extract)
