"""Decides which of a run's `data` keys also apply to another corpus, for both `predict` and `evaluate`."""

import contextlib
import itertools
from collections.abc import Callable
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus
from covidnet.errors import CovidnetError

LABEL_KEYS = {"label", "positive", "negative"}
_LAYOUT_KEYS = {"coswara", "coughvid", "cambridge", "sprsound", "icbhi"}
_COLUMN_KEYS = {"columns", "time_unit"}


def read_like_the_run(
    path: Path, trained: DataConfig, asked: DataConfig, read: Callable[[DataConfig], Corpus]
) -> tuple[Corpus, DataConfig]:
    """Reads with the keys that are `asked`, and with as many of the run's as the corpus takes. Gives those keys too."""
    labels: list[set[str]] = [set()] if LABEL_KEYS & asked.model_fields_set else [LABEL_KEYS, {"label"}, set()]
    columns: list[set[str]] = [_COLUMN_KEYS | {"subject_pattern"}, _COLUMN_KEYS, set()]
    trials = []
    for label_keys, column_keys, split_keys in itertools.product(labels, columns, ({"uk"}, set[str]())):
        keys = trained.model_dump(include=_LAYOUT_KEYS | split_keys | label_keys | column_keys, exclude_defaults=True)
        # Any protocol but the corpus's own, under which samples on neither side of its split would be left out.
        keys |= asked.model_dump(exclude_unset=True) | {"path": str(path), "protocol": "kfold"}
        if (trial := DataConfig.model_validate(keys)) not in trials:
            trials.append(trial)
    for trial in trials[:-1]:
        with contextlib.suppress(CovidnetError):
            return read(trial), trial
    return read(trials[-1]), trials[-1]
