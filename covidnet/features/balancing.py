"""`training.balance_on`: draws training samples so that their label is independent of some columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from covidnet.features.examples import Example, labels_of
from covidnet.scoring.audit.columns import encode_column
from covidnet.scoring.audit.overlap import overlap_weights


class Balance:
    """Weighs each example by the chance that one with its values is of the other class, among these examples alone."""

    def __init__(self, examples: Sequence[Example]) -> None:
        self.labels = labels_of(examples)
        table = pd.DataFrame([[example.track, *example.confounders] for example in examples])
        columns = [encode_column(table[name], is_metadata=True) for name in table]
        numbers = [column.values.to_numpy() for column in columns if column.levels is None]
        # A blank is like other blanks only.
        categories = [column.values.isna() if column.levels is None else column.values for column in columns]
        cells = table.groupby(categories).ngroup().to_numpy()
        if numbers:
            self.weights = overlap_weights(self.labels, cells, numbers)
        else:
            self.weights = np.abs(self.labels - pd.Series(self.labels).groupby(cells).transform("mean").to_numpy())
        self.order = np.lexsort([*numbers, cells])

    @property
    def is_possible(self) -> bool:
        return bool(self.weights.any())

    def draw(self, label: int, count: int, offset: float = 0.5) -> np.ndarray:
        """Indices of one class. Even steps through the sorted examples give each kind its share, to within one."""
        own = self.order[(self.labels[self.order] == label) & (self.weights[self.order] > 0)]
        edges = np.cumsum(self.weights[own])
        return own[np.searchsorted(edges, (np.arange(count) + offset) / count * edges[-1]).clip(max=len(own) - 1)]

    def copies(self) -> np.ndarray:
        """How often each example occurs in a balanced set of the same size; once, if there can be none."""
        if not self.is_possible:
            return np.ones(len(self.labels), dtype=int)
        drawn = [self.draw(label, (len(self.labels) + 1) // 2) for label in (0, 1)]
        return np.bincount(np.concatenate(drawn), minlength=len(self.labels))
