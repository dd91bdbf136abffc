"""Examples as the rows that an estimator sees: a vector for each sample, or one for each of its frames."""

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

_MOST_CATEGORIES = 20


@dataclass
class Observations:
    rows: np.ndarray
    owners: np.ndarray  # each row's place among the examples
    is_copy: np.ndarray  # augmented, and so never scored
    examples: Sequence[Example]

    @property
    def labels(self) -> np.ndarray:
        return labels_of(self.examples)[self.owners]

    def where(self, kept: np.ndarray) -> "Observations":
        return Observations(self.rows[kept], self.owners[kept], self.is_copy[kept], self.examples)


def observe(examples: Sequence[Example], encoding: Encoding, most_rows: int) -> Observations:
    """With their augmented copies. Past `most_rows` frames, each recording's are thinned evenly."""
    versions = [(owner, own) for owner, e in enumerate(examples) for own in (e.entries, *e.copies)]
    store = FeatureStore([entries for _, entries in versions])
    step = max(math.ceil(store.frames.sum() / most_rows), 1)
    blocks = [
        with_metadata(frames[::step].copy(), examples[owner].sample, encoding)
        for (owner, _), frames in zip(versions, store, strict=True)
    ]
    counts = [len(block) for block in blocks]
    is_copy = [entries is not examples[owner].entries for owner, entries in versions]
    return Observations(
        np.vstack(blocks), np.repeat([o for o, _ in versions], counts), np.repeat(is_copy, counts), examples
    )


def learn_encoding(examples: Sequence[Example], columns: Sequence[str]) -> Encoding:
    encoding: Encoding = {}
    for column in columns:
        cells = [cell for example in examples if (cell := example.sample.metadata.get(column, ""))]
        numbers = np.array([parse_number(cell) for cell in cells])
        if cells and np.isfinite(numbers).mean() > 0.9:
            encoding[column] = float(np.nanmedian(numbers))
        else:
            counts = Counter(map(simplify, cells))
            encoding[column] = sorted(dict(counts.most_common(_MOST_CATEGORIES)))
            if len(counts) > _MOST_CATEGORIES:
                warn(f"inputs.metadata: only the {_MOST_CATEGORIES} commonest values of '{column}' are told apart.")
    return encoding


def with_metadata(frames: np.ndarray, sample: Sample, encoding: Encoding) -> np.ndarray:
    if not encoding:
        return frames
    cells, values = {simplify(name): cell for name, cell in sample.metadata.items()}, list[float]()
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
    """A blank cell is a value that is not known; a column that is absent altogether is a mistake."""
    for column in absent_columns(samples, encoding):
        raise CovidnetError(
            f"The run also takes '{column}'. Give it as a column of the corpus, or as {command(f'{column}=VALUE')}."
        )
