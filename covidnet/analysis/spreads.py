"""Detects when one member dominates a mean of scores, because its scores vary much more than another's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

# At this ratio, the mean of two unrelated members correlates 0.97 with the wider one.
_MAX_SPREAD_RATIO = 4


class UnevenSpread(NamedTuple):
    """Two members of a mean, with the standard deviations of their scores."""

    track: str
    widest: str
    widest_spread: float
    narrowest: str
    narrowest_spread: float


def uneven_spreads(scores: pd.DataFrame, folds: pd.Series, weights: Sequence[float], track: str) -> list[UnevenSpread]:
    """Gives one finding if the mean of these columns almost ignores one of them, and the weights do not compensate."""
    spreads = (scores - scores.groupby(folds).transform("mean")).std()[np.array(weights) > 0].dropna()
    influence = spreads * pd.Series(weights, scores.columns)[spreads.index]
    if len(influence) < 2:
        return []
    wide, narrow = influence.idxmax(), influence.idxmin()
    if influence[wide] <= _MAX_SPREAD_RATIO * influence[narrow] or spreads[wide] <= _MAX_SPREAD_RATIO * spreads[narrow]:
        return []
    return [UnevenSpread(track, wide, spreads[wide], narrow, spreads[narrow])]
