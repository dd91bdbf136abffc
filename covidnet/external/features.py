"""The features of a screened corpus, through the cache, for a run's models to score."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from covidnet.cache.eviction import Cache
from covidnet.console import progress
from covidnet.corpus.corpus import Corpus
from covidnet.external.pairing import Pairing
from covidnet.external.reading import Settings
from covidnet.features.cache import FeatureStore, cached_features
from covidnet.features.extraction import Extractor
from covidnet.hardware import explaining_gpu_errors
from covidnet.inference.system_models import SystemModels
from covidnet.resources import in_groups

_VALUES_AT_A_TIME = 2**22
_SAMPLES_AT_A_TIME = 256


class CachedFeatures:
    """An `Ensemble`'s `FeatureBlocks`, whose rows count in `ids`."""

    def __init__(self, corpus: Corpus, ids: list[str], pairing: Pairing, settings: Settings) -> None:
        self.recordings = {(own.sample, own.modality): own for own in corpus.recordings}
        self.ids, self.pairing, self.settings = ids, pairing, settings
        self.cache = Cache(settings.resources.cache, settings.resources.cache_limit_gb)

    def __call__(self, models: SystemModels, track: str, rows: list[int]) -> Iterator[list[np.ndarray]]:
        extractor, entries = self._extractor(models), []
        title = f"{self.pairing.name(track)} for {models.system.config.name}"
        with explaining_gpu_errors():
            for modality in track.split("+"):
                recordings = [self.recordings[self.ids[row], self.pairing.modalities[modality]] for row in rows]
                if modality not in models.system.cut_modalities:  # though another system of the run may cut them
                    recordings = [replace(own, coughs=[]) for own in recordings]
                entries.append(cached_features(self.cache, extractor, recordings, f"Features of {title}"))
        store = FeatureStore(list(zip(*entries, strict=True)))
        with progress(f"Scoring {title}", len(rows)) as advance:
            for block in in_groups(store, np.size, _VALUES_AT_A_TIME, _SAMPLES_AT_A_TIME):
                yield block
                advance(len(block))

    def _extractor(self, models: SystemModels) -> Extractor:
        """The system's own, but with this machine's cache and limits."""
        own, config = models.extractor, models.system.config.model_copy(deep=True)
        config.resources = config.resources.model_copy(update=self.settings.resources.model_dump())
        return Extractor(config, own.frontend, own.device, own.waveforms_only)
