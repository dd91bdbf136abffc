"""An external test has no folds, but the models that guess its labels from shortcuts need some."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from covidnet.data.splits import Fold, stratified_group_split

_PARTS = 5


def folds_for_shortcuts(scores: pd.DataFrame) -> list[Fold]:
    samples, folds = scores.drop_duplicates("id"), []
    parts = _parts(samples, "external")
    for number in range(_PARTS):
        training = samples[parts != number]
        is_inner = _parts(training, number) == _PARTS - 1  # the last part is filled last
        sides = (training[~is_inner], training[is_inner], samples[parts == number])
        folds.append(Fold(number, 0, *(side["id"].tolist() for side in sides)))
    return folds


def as_if_cross_validated(rows: pd.DataFrame, folds: Sequence[Fold]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores in those folds, and inner scores. The system met none of the samples, so any may be inner."""
    fold_of = {id: fold.number for fold in folds for id in fold.scored}
    inner = pd.concat(rows[rows["id"].isin(fold.inner)].assign(fold=fold.number) for fold in folds)
    return rows.assign(fold=rows["id"].map(fold_of)), inner


def _parts(samples: pd.DataFrame, key: object) -> np.ndarray:
    return np.array(stratified_group_split(samples["subject"].tolist(), samples["label"].tolist(), _PARTS, key))
