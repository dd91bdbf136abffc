"""The scores that a run's models gave to people whom they were not fitted on, as arrays that its fusion takes."""

import numpy as np
import pandas as pd

from covidnet.inference.final_scale import on_the_final_scale
from covidnet.inference.run_tree import FoldScores, RunTree, System


class StoredScores:
    """`scored` and `inner` have a row for each of the `samples`. For a final model, they are on that model's scale."""

    def __init__(self, tree: RunTree) -> None:
        self.tree = tree
        self.samples = tree.run.scores.drop_duplicates("id").set_index("id")
        if (inner := tree.run.inner_scores) is not None:  # under a fixed split, these people are never scored
            self.samples = pd.concat([self.samples, inner.set_index("id")]).loc[lambda rows: ~rows.index.duplicated()]
        self.scored: dict[System, FoldScores] = {}
        self.inner: dict[System, FoldScores] = {}
        for system in tree.systems:
            scores, inner = system.run.scores, system.run.inner_scores
            self.scored[system], self.inner[system] = {}, {}
            for track in system.tracks:
                both = np.stack(
                    [self._by_fold(rows, track) for rows in (scores, scores[:0] if inner is None else inner)]
                )
                if tree.is_final:
                    both = on_the_final_scale(tree, system, track, both)
                self.scored[system][track], self.inner[system][track] = both

    def _by_fold(self, rows: pd.DataFrame, track: str) -> np.ndarray:
        classes = self.tree.classes
        table = rows[rows["track"] == track].pivot(index="id", columns="fold", values=classes.columns())
        columns = pd.MultiIndex.from_product([classes.columns(), self.tree.folds])
        scores = table.reindex(index=self.samples.index, columns=columns).to_numpy(float)
        return scores.reshape(len(scores), *classes.shape, -1)
