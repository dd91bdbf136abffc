"""Holds samples with the paths of their cached features, and groups them into the sides of a fold."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from covidnet.config import Config
from covidnet.corpus.corpus import Sample
from covidnet.corpus.splits import fold_title
from covidnet.features.cache import FeatureStore
from covidnet.targets import Label, Target

ALL_TRACKS = "all tracks"

Entries = tuple[str, ...]
"""A sample's features in the cache: one entry, or one for each joined modality.

The paths are text, since a large corpus has too many to make a Path of each in every job.
"""


@dataclass
class Example:
    sample: Sample
    entries: Entries
    sound_digests: list[str]  # of its recordings
    copies: list[Entries] = field(default_factory=list)  # augmented, for fitting only
    information_rate: float = 0.0
    track: str = ""
    confounders: list[str] = field(default_factory=list)  # its values of `training.balance_on`
    seconds: float = 0.0  # of its first recording
    path: str = ""  # likewise, as the corpus lists it

    @property
    def label(self) -> Label:
        return self.sample.label or 0


@dataclass
class FoldData:
    """Holds one model's data. The model is fitted on `fit`, validated on `validation`, and tested on `scored`."""

    config: Config
    track: str  # ALL_TRACKS for a shared network
    fold: int
    repeat: int
    hop: int  # samples from one frame to the next
    fit: list[Example]
    inner: list[Example]
    scored: list[Example]
    target: Target
    name: str = ""  # what it scores, where a column decides that
    is_refit: bool = False
    inner_joins_last_epoch: bool = False

    def __str__(self) -> str:
        title = f"{self.track}, {fold_title(self.fold)}"
        return f"{title}, refit" if self.is_refit else title

    def for_refit(self) -> "FoldData":
        """Moves the inner split into the training data, which leaves nothing to validate on."""
        config = self.config.model_copy(update={"trainer": self.config.trainer | {"limit_val_batches": 0}})
        return replace(self, config=config, fit=self.fit + self.inner, inner=[], is_refit=True)

    @property
    def frame_seconds(self) -> float:
        return self.hop / self.config.audio.rate

    @property
    def drawn_from(self) -> list[Example]:
        """The examples that any epoch's batches come from, with those of `fit` first."""
        return self.fit + self.inner if self.inner_joins_last_epoch else self.fit

    @property
    def validation(self) -> list[Example]:
        return self.scored if self.config.training.select_on == "scored_fold" else self.inner


def features_of(examples: Sequence[Example], resident_mb: int = 0) -> FeatureStore:
    return FeatureStore([example.entries for example in examples], resident_mb)


def labels_of(examples: Sequence[Example]) -> np.ndarray:
    return np.array([example.label for example in examples])
