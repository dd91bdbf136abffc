"""A mean of scores follows the member whose scores spread the most."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

# At this ratio, the mean of two unrelated members correlates 0.97 with the wider one.
_UNLIKE = 4


def lopsided_mean(scores: pd.DataFrame, folds: pd.Series, weights: Sequence[float], track: str) -> list[str]:
    """A sentence, if the mean of these columns all but ignores one of them; weights may make up for a spread."""
    spreads = (scores - scores.groupby(folds).transform("mean")).std()[np.array(weights) > 0].dropna()
    pull = spreads * pd.Series(weights, scores.columns)[spreads.index]
    if len(pull) < 2:
        return []
    wide, narrow = pull.idxmax(), pull.idxmin()
    if pull[wide] <= _UNLIKE * pull[narrow] or spreads[wide] <= _UNLIKE * spreads[narrow]:
        return []
    return [
        f"On the {track} track, the scores of {wide} spread far more than those of {narrow} (standard deviation "
        f"{spreads[wide]:.2g} against {spreads[narrow]:.2g}), so their mean in effect follows the first alone. "
        "Fusing by the method `rank` evens that out, and `logit` does where scores crowd near 0 or 1."
    ]
