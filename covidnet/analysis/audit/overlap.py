"""Weights under which cases and controls are alike in a confounder."""

import numpy as np
from scipy import sparse

from covidnet.analysis.audit.terms import indicators, smooth_terms
from covidnet.stats.metrics import Array

_KNOTS = (1, 3, 7, 15, 23, 47)


def overlap_weights(labels: Array, cells: Array, numbers: list[Array]) -> Array:
    """Weights each sample by its chance of being of the other class (Li, Morgan and Zaslavsky 2018).

    With chances from a logistic regression, every one of its terms then has the same mean in both classes.
    `cells` are the samples' categories. Without numbers, all count alike whose cell holds both classes.
    """
    usable = np.isin(cells, np.intersect1d(cells[labels == 0], cells[labels == 1]))
    weights = usable.astype(float)
    if numbers and usable.any():
        chances = _propensity_scores(labels[usable], cells[usable], [values[usable] for values in numbers])
        weights[usable] = np.abs(labels[usable] - chances)
    return weights


def _propensity_scores(labels: Array, cells: Array, numbers: list[Array]) -> Array:
    """Fits each sample's chance of being a case. Akaike's criterion chooses how often the curves may bend."""
    from sklearn.linear_model import LogisticRegression

    fits = []
    for knots in [count for count in _KNOTS if count == _KNOTS[0] or 10 * count * len(numbers) <= len(labels)]:
        terms = [indicators(cells), *(smooth_terms(values, knots) for values in numbers)]
        inputs = sparse.hstack([sparse.csr_array(term) for term in terms], format="csr")
        chances = LogisticRegression(C=100, max_iter=2000).fit(inputs, labels).predict_proba(inputs)[:, 1]
        misfit = -np.log(np.where(labels, chances, 1 - chances).clip(1e-12)).sum()
        fits.append((misfit + inputs.shape[1], chances))
    return min(fits, key=lambda fit: fit[0])[1]
