"""Turns examples into the rows that an estimator sees: a vector for each sample, or one for each of its frames."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from covidnet.console import warn
from covidnet.corpus.corpus import Sample
from covidnet.errors import CovidnetError, command
from covidnet.features.cache import FeatureStore
from covidnet.features.examples import Example, labels_of
from covidnet.text import parse_number, simplify

Encoding = dict[str, Any]
"""For each metadata input: the number that stands in for a blank, or its categories."""

_MAX_CATEGORIES = 20


@dataclass
class Observations:
    rows: np.ndarray
    owners: np.ndarray  # for each row, the index of its example
    is_copy: np.ndarray  # whether each row is augmented, and so never scored
    examples: Sequence[Example]

    @property
    def labels(self) -> np.ndarray:
        return labels_of(self.examples)[self.owners]

    def where(self, kept: np.ndarray) -> "Observations":
        return Observations(self.rows[kept], self.owners[kept], self.is_copy[kept], self.examples)


def observe(examples: Sequence[Example], encoding: Encoding, max_rows: int) -> Observations:
    """Reads the rows of the examples and of their augmented copies.

    If there are more than `max_rows` frames, each recording's frames are thinned evenly.
    """
    entries, owners, is_copy = [], [], []
    for index, example in enumerate(examples):
        for version in (example.entries, *example.copies):
            entries.append(version)
            owners.append(index)
            is_copy.append(version is not example.entries)
    store = FeatureStore(entries)
    step = max(math.ceil(store.frames.sum() / max_rows), 1)
    blocks = [
        with_metadata(frames[::step].copy(), examples[owner].sample, encoding)
        for owner, frames in zip(owners, store, strict=True)
    ]
    counts = [len(block) for block in blocks]
    return Observations(np.vstack(blocks), np.repeat(owners, counts), np.repeat(is_copy, counts), examples)


def learn_encoding(examples: Sequence[Example], columns: Sequence[str]) -> Encoding:
    encoding: Encoding = {}
    for column in columns:
        cells = [example.sample.metadata[column] for example in examples if example.sample.metadata.get(column)]
        numbers = np.array([parse_number(cell) for cell in cells])
        if cells and np.isfinite(numbers).mean() > 0.9:
            encoding[column] = float(np.nanmedian(numbers))
        else:
            counts = Counter(map(simplify, cells))
            encoding[column] = sorted(dict(counts.most_common(_MAX_CATEGORIES)))
            if len(counts) > _MAX_CATEGORIES:
                warn(f"inputs.metadata: only the {_MAX_CATEGORIES} commonest values of '{column}' are told apart.")
    return encoding


def with_metadata(frames: np.ndarray, sample: Sample, encoding: Encoding) -> np.ndarray:
    if not encoding:
        return frames
    cells = {simplify(name): cell for name, cell in sample.metadata.items()}
    values: list[float] = []
    for column, code in encoding.items():
        cell = cells.get(simplify(column), "")
        if isinstance(code, list):
            values += [simplify(cell) == category for category in code]
        else:
            values.append(np.nan_to_num(parse_number(cell), nan=code))
    return np.hstack((frames, np.tile(np.array(values, np.float32), (len(frames), 1))))


def absent_columns(samples: Sequence[Sample], columns: Iterable[str]) -> list[str]:
    given = {simplify(name) for sample in samples for name in sample.metadata}
    return [column for column in columns if simplify(column) not in given]


def require_metadata(samples: Sequence[Sample], encoding: Encoding) -> None:
    """Refuses samples that lack a whole column. A blank cell is allowed, as a value that is not known."""
    if absent := absent_columns(samples, encoding):
        column = absent[0]
        raise CovidnetError(
            f"The run also takes '{column}'. Give it as a column of the corpus, or as {command(f'{column}=VALUE')}."
        )
