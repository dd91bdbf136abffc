"""A column as the terms of a regression."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from covidnet.stats.metrics import Array


def indicators(codes: Array) -> sparse.csr_array:
    """Encodes categories one-hot."""
    _, columns = np.unique(codes, return_inverse=True)
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), columns)))


def smooth_terms(values: Array, knots: int) -> Array:
    """Gives the terms of a line in the value's rank that may bend at `knots` points. A blank has its own term."""
    ranks = pd.Series(values).rank(pct=True).to_numpy()[:, None]
    tents = np.maximum(1 - np.abs(ranks * (knots + 1) - np.arange(knots + 2)), 0)
    return np.hstack((np.nan_to_num(tents), np.isnan(ranks)))


def normal_scores(values: pd.Series) -> pd.Series:
    """Puts ranks on a normal scale, where no outlier dominates and a sum stays a sum. A blank gets 0."""
    return ndtri((values.rank() - 0.5) / values.count()).fillna(0)
