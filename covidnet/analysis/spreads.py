"""A mean of scores follows the member whose scores spread the most."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

# At this ratio, the mean of two unrelated members correlates 0.97 with the wider one.
_UNLIKE = 4


class UnevenSpread(NamedTuple):
    """Two members of a mean, with the standard deviations of their scores."""

    track: str
    widest: str
    widest_spread: float
    narrowest: str
    narrowest_spread: float


def uneven_spreads(scores: pd.DataFrame, folds: pd.Series, weights: Sequence[float], track: str) -> list[UnevenSpread]:
    """Gives one finding if the mean of these columns all but ignores one of them. Weights may make up for a spread."""
    spreads = (scores - scores.groupby(folds).transform("mean")).std()[np.array(weights) > 0].dropna()
    influence = spreads * pd.Series(weights, scores.columns)[spreads.index]
    if len(influence) < 2:
        return []
    wide, narrow = influence.idxmax(), influence.idxmin()
    if influence[wide] <= _UNLIKE * influence[narrow] or spreads[wide] <= _UNLIKE * spreads[narrow]:
        return []
    return [UnevenSpread(track, wide, spreads[wide], narrow, spreads[narrow])]
