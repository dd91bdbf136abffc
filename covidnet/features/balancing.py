"""Draws training samples so that their label is independent of the columns in `training.balance_on`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from covidnet.analysis.audit.columns import encode_column
from covidnet.analysis.audit.overlap import overlap_weights
from covidnet.features.examples import Example, labels_of


class Balance:
    """Computes matching weights from these examples alone.

    Among examples with the same values, each of the rarer class weighs 1, and both classes have the same total weight.
    """

    def __init__(self, examples: Sequence[Example]) -> None:
        self.labels = labels_of(examples)
        table = pd.DataFrame([[example.track, *example.confounders] for example in examples])
        columns = [encode_column(table[name], is_metadata=True) for name in table]
        numbers = [column.values.to_numpy() for column in columns if column.levels is None]
        # A blank matches only other blanks.
        categories = [column.values.isna() if column.levels is None else column.values for column in columns]
        cells = table.groupby(categories).ngroup().to_numpy()
        if numbers:
            other_class = overlap_weights(self.labels, cells, numbers)
        else:
            other_class = np.abs(self.labels - pd.Series(self.labels).groupby(cells).transform("mean").to_numpy())
        self.weights = other_class / np.maximum(other_class, 1 - other_class)
        self.order = np.lexsort([*numbers, cells])

    @property
    def is_possible(self) -> bool:
        return bool(self.weights.any())

    def kept(self) -> np.ndarray:
        """Marks the examples of the largest balanced subset, or all of them if there is no such subset.

        Repeating the rare examples instead would keep more, but a model memorises those and keeps the shortcut.
        """
        if not self.is_possible:
            return np.ones(len(self.labels), dtype=bool)
        count = max(int(min(np.bincount(self.labels, self.weights)) + 1e-6), 1)
        return np.isin(range(len(self.labels)), [self._draw(label, count) for label in (0, 1)])

    def _draw(self, label: int, count: int) -> np.ndarray:
        """Draws at even steps through a class's sorted examples, which gives each group its share."""
        indices = self.order[self.labels[self.order] == label]
        edges = np.cumsum(self.weights[indices])
        return indices[np.searchsorted(edges, (np.arange(count) + 0.5) / count * edges[-1])]
