"""Scores a screened corpus through the feature cache."""

from collections.abc import Iterator

import numpy as np

from covidnet.cache.eviction import Cache
from covidnet.console import progress
from covidnet.data.corpus import Corpus, Recording
from covidnet.external.pairing import Pairing
from covidnet.external.reading import Settings
from covidnet.features.cache import FeatureStore, cached_features
from covidnet.features.extraction import Extractor
from covidnet.hardware import explaining_gpu_errors
from covidnet.inference.ensemble import Ensemble
from covidnet.inference.system_models import SystemModels

_VALUES_AT_A_TIME = 2**22
_SAMPLES_AT_A_TIME = 256


def score_corpus(
    ensemble: Ensemble, corpus: Corpus, ids: list[str], pairing: Pairing, settings: Settings
) -> dict[str, np.ndarray]:
    """By the run's tracks, a score for each of `ids`; NaN where a sample lacks the sounds."""
    recordings: dict[tuple[str, str], Recording] = {(own.sample, own.modality): own for own in corpus.recordings}
    cache = Cache(settings.resources.cache, settings.resources.cache_limit_gb)
    scores = ensemble.no_scores(len(ids))
    for system, models in ensemble.models.items():
        extractor = _extractor(models, ensemble.tree.max_seconds(settings.audio.max_seconds), settings)
        for track in models.scorers:
            needed = [pairing.modalities[modality] for modality in track.split("+")]
            rows = [row for row, id in enumerate(ids) if all((id, modality) in recordings for modality in needed)]
            title = f"{pairing.name(track)} for {system.config.name}"
            with explaining_gpu_errors():
                entries = [
                    cached_features(
                        cache, extractor, [recordings[ids[row], own] for row in rows], f"Features of {title}"
                    )
                    for own in needed
                ]
            with progress(f"Scoring {title}", len(rows)) as advance:
                for places, features in _in_blocks(list(zip(*entries, strict=True))):
                    own = [rows[place] for place in places]
                    scores[system][track][own] = models.score(track, features, [corpus.samples[ids[r]] for r in own])
                    advance(len(own))
    return ensemble.mean_of_folds(scores)


def _extractor(models: SystemModels, max_seconds: float, settings: Settings) -> Extractor:
    """The system's own, but with this machine's cache and limits."""
    own, config = models.extractor, models.system.config.model_copy(deep=True)
    config.audio.max_seconds = max_seconds
    config.resources = config.resources.model_copy(update=settings.resources.model_dump())
    return Extractor(config, own.frontend, own.device, own.waveforms_only)


def _in_blocks(entries: list[tuple[str, ...]]) -> Iterator[tuple[list[int], list[np.ndarray]]]:
    places, block = list[int](), list[np.ndarray]()
    for place, features in enumerate(FeatureStore(entries)):
        places.append(place)
        block.append(features)
        if len(block) == _SAMPLES_AT_A_TIME or sum(own.size for own in block) > _VALUES_AT_A_TIME:
            yield places, block
            places, block = [], []
    if block:
        yield places, block
