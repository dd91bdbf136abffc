"""What a learner is given for one track and fold, and what it gives back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from covidnet.config import Config
from covidnet.data.corpus import Sample
from covidnet.files import digest
from covidnet.runs import FoldFolder

Entries = tuple[Path, ...]
"""A sample's features in the cache: one entry, or one for each joined modality."""


@dataclass
class Example:
    sample: Sample
    entries: Entries
    sounds: list[str]  # digests of its decoded audio
    copies: list[Entries] = field(default_factory=list)  # augmented, for fitting only
    information_rate: float = 0.0

    @property
    def label(self) -> int:
        return int(self.sample.label or 0)


@dataclass
class Job:
    config: Config
    track: str
    fold: int
    folder: FoldFolder
    fit: list[Example]
    inner: list[Example]
    scored: list[Example]
    code: dict[str, str]  # digests of the user's own classes

    @property
    def identity(self) -> str:
        """Marks a checkpoint, so that no other fold or run ever resumes from it."""
        settings = self.config.model_dump(mode="json", include={"seed", "frontend", "model", "training"})
        return digest(self.track, self.fold, settings, [example.sounds for example in self.fit])


@dataclass
class Outcome:
    """The inner and the scored samples' probabilities, and facts for fold.json."""

    inner: np.ndarray
    scored: np.ndarray
    record: dict[str, Any]


def labels_of(examples: list[Example]) -> np.ndarray:
    return np.array([example.label for example in examples], dtype=int)
