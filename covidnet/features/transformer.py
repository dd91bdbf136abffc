"""A front-end or a descriptor as a scikit-learn transformer."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from covidnet.audio.clean import clean
from covidnet.audio.cough_finder import NO_COUGH, only_coughs, shipped_finder
from covidnet.audio.facts import measure
from covidnet.config import Config, ConfigSource, DataConfig, Overrides
from covidnet.config.loading import apply_overrides, config_from_tree, tree_of
from covidnet.config.schema import Component
from covidnet.corpus.corpus import DEFAULT_MODALITY, Recording
from covidnet.corpus.rows import sounds_of_rows
from covidnet.errors import CovidnetError
from covidnet.features.auto_settings import sample_rate_for
from covidnet.features.components import gives_vector, resolve, with_defaults
from covidnet.features.extraction import Extractor
from covidnet.hardware import choose_device, explaining_gpu_errors
from covidnet.resources import in_groups

_SECONDS_AT_A_TIME = 600


class Features(TransformerMixin, BaseEstimator):
    """Turns each recording into one named vector, as a step of a scikit-learn `Pipeline`. Nothing is written to disk.

    `fit` and `transform` take a DataFrame with the columns `waveform` and `sample_rate`, or `path`; a list of paths;
    or waveforms, as a list or an array [recordings, samples]. A row that cannot be used is an error. `fit` learns
    only the sample rate, where the config leaves that to the corpus. The values are those of `covidnet.extract`.

    Args:
        config: A config file, the name of a shipped one, or a dict. Only `audio`, `frontend` and `pool` count. It must
            name a descriptor, or a front-end with `pool`.
        overrides: Config keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.
        sample_rate: In Hz, for waveforms that come without one.
        device: `auto`, `cpu`, `cuda`, `cuda:1` and so on, or `mps`.

    Examples:
        >>> features = covidnet.Features({"frontend.name": "mfcc", "pool": ["mean", "std"]})
        >>> table = features.set_output(transform="pandas").fit_transform(["corpus/s01.wav", "corpus/s02.wav"])
        >>> table.shape, table.columns[0]
        ((2, 120), 'mfcc_0_mean')
    """

    def __init__(
        self, config: ConfigSource, *, overrides: Overrides = (), sample_rate: int | None = None, device: str = "auto"
    ) -> None:
        self.config = config
        self.overrides = overrides
        self.sample_rate = sample_rate
        self.device = device

    def fit(self, X: Any, y: Any = None) -> "Features":
        """Builds the front-end, and returns this transformer."""
        config = with_defaults(self._read_config())
        if isinstance(config.audio.sample_rate, str):
            sounds = sounds_of_rows(X, self.sample_rate, config)
            recordings = [Recording("", DEFAULT_MODALITY, Path(), facts=measure(sound)) for sound in sounds]
            config.audio.sample_rate = sample_rate_for(recordings, config)
        config, frontend = resolve(config)
        if not gives_vector(config, frontend):
            raise CovidnetError(
                f"{config.frontend.name} gives frames, and Features needs one vector for each recording. "
                'Add "pool": ["mean", "std"] to the config or the overrides.'
            )
        self.extractor_ = Extractor(config, frontend, choose_device(self.device))
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Gives float32 [recordings, values]."""
        check_is_fitted(self)
        extractor = self.extractor_
        rate = extractor.config.audio.rate
        vectors = []
        for waveforms in in_groups(self._cleaned(X), lambda waveform: len(waveform) / rate, _SECONDS_AT_A_TIME):
            with explaining_gpu_errors():
                vectors += extractor.in_batches(waveforms)
        return np.concatenate(vectors)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Gives the name of each value."""
        check_is_fitted(self)
        return np.array(self.extractor_.names, object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.no_validation = True  # recordings differ in length
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def _read_config(self) -> Config:
        tree, source = tree_of(self.config)
        tree = apply_overrides(tree, self.overrides)
        if "systems" in tree:
            raise CovidnetError(f"{source} lists several systems. Give Features one of them.")
        (whole,) = config_from_tree({"model": {"name": "lr"}} | tree, source).systems
        if whole.data.features:
            raise CovidnetError(f"{source} is for a table of features, which scikit-learn takes as it is.")
        config = Config(frontend=whole.frontend, model=Component(name="lr"), pool=whole.pool, audio=whole.audio)
        config.data, config.resources = (
            DataConfig(columns=whole.data.columns, time_unit=whole.data.time_unit),
            whole.resources,
        )
        return config

    def _cleaned(self, rows: Any) -> Iterator[np.ndarray]:
        config = self.extractor_.config
        is_cut = config.audio.keep == "coughs"
        for position, sound in enumerate(sounds_of_rows(rows, self.sample_rate, config)):
            if is_cut:
                if not (coughs := shipped_finder().find(sound)):
                    raise CovidnetError(f"Row {position} cannot be used: {NO_COUGH}.")
                sound = only_coughs(sound, coughs)
            yield clean(sound, config.audio, is_cut)
