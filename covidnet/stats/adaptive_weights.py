"""Weights for a mean of logits: every member has the same say, unless reference scores show that they differ.

A member's strength is its separation: the distance between the classes' mean logits, in standard deviations.
On a few dozen subjects that is much steadier than an AUC.
"""

import numpy as np
from scipy.special import expit

from covidnet.stats.metrics import Array

# How far the members' true separations lie apart, as a standard deviation, if they are alike and if they are not.
# Beforehand the two cases are equally likely. Separations of 0.7 and 1.5 are AUCs of 0.69 and 0.86.
_SPREAD_IF_ALIKE = 0.05
_SPREAD_IF_UNLIKE = 0.8
# The chance that they are unlike at which the weights begin to move, and at which they have moved all the way.
_DOUBT, _CERTAINTY = 0.5, 0.95
_LEAST_PER_CLASS = 3
_MOST_STRETCH = 5  # of a narrow member's logits, so that a constant one cannot take all the weight
_SAMPLES_TO_TRUST_CORRELATIONS = 50


def adaptive_weights(
    logits: Array, labels: Array, independent_share: float = 1.0, fallback: Array | None = None
) -> Array:
    """Gives weights that sum to 1, from `logits` [samples, members] with NaN for an absent member.

    `independent_share` is the number of subjects for each sample. `fallback` are the weights to keep unless the
    members are shown to differ; a member with too few samples keeps its share of those, or an equal one.
    """
    count = logits.shape[1]
    sizes = np.stack([np.isfinite(logits[labels == label]).sum(0) for label in (0, 1)]) * independent_share
    judged = sizes.min(0) >= _LEAST_PER_CLASS
    weights = np.full(count, 1 / count) if fallback is None else fallback.copy()
    if judged.sum() > 1 and (share := weights[judged].sum()):
        judged_fallback = None if fallback is None else fallback[judged] / share
        weights[judged] = share * _weigh(logits[:, judged], labels, sizes[:, judged], judged_fallback)
    return weights


def _weigh(logits: Array, labels: Array, sizes: Array, fallback: Array | None) -> Array:
    from scipy.optimize import nnls

    means = np.stack([np.nanmean(logits[labels == label], 0) for label in (0, 1)])
    residuals = logits - means[labels]
    deviations = np.nanstd(residuals, 0, ddof=2).clip(min=1e-6)
    separations = (means[1] - means[0]) / deviations
    correlations, typical = _correlations(residuals / deviations)

    # What members have in common moves their separations together, and so cancels in a comparison.
    noise = (1 - typical) * (1 / sizes).sum(0) + (1 - typical**2) * separations.mean() ** 2 / (2 * sizes.sum(0))
    if_alike, if_unlike = noise + _SPREAD_IF_ALIKE**2, noise + _SPREAD_IF_UNLIKE**2
    chance_unlike = expit(_log_evidence(separations, if_unlike) - _log_evidence(separations, if_alike))

    centre = np.average(separations, weights=1 / if_unlike)
    expected = centre + (separations - centre) * _SPREAD_IF_UNLIKE**2 / if_unlike
    # Fisher's discriminant, with no weight below zero.
    root = np.linalg.cholesky(correlations)
    best = nnls(root.T, np.linalg.solve(root, expected))[0]
    spreads = deviations.clip(min=deviations.max() / _MOST_STRETCH)
    if fallback is None:
        fallback = _as_shares(1 / spreads)  # the same say for each, or an overconfident one would outvote the others
    if not best.any():
        return fallback
    return fallback + np.interp(chance_unlike, (_DOUBT, _CERTAINTY), (0, 1)) * (_as_shares(best / spreads) - fallback)


def _as_shares(weights: Array) -> Array:
    return weights / weights.sum()


def _correlations(standardised: Array) -> tuple[Array, float]:
    """Gives the members' correlations within a class, shrunk towards their mean, and that mean."""
    samples, count = standardised.shape
    filled = np.nan_to_num(standardised)
    unit = filled / np.linalg.norm(filled, axis=0).clip(min=1e-6)
    measured = unit.T @ unit
    np.fill_diagonal(measured, 1)
    typical = float(np.clip((measured.sum() - count) / (count * (count - 1)), 0, 0.95))
    trust = samples / (samples + _SAMPLES_TO_TRUST_CORRELATIONS)
    return trust * measured + (1 - trust) * (typical + (1 - typical) * np.eye(count)), typical


def _log_evidence(values: Array, variances: Array) -> float:
    """Gives the log-likelihood of normal values with these variances, about a common centre that is unknown."""
    centre = np.average(values, weights=1 / variances)
    misfit = ((values - centre) ** 2 / variances).sum()
    return -0.5 * float(misfit + np.log(variances).sum() + np.log((1 / variances).sum()))
