"""How the mean of a run's fold models would score new people, from the few scores that were held out of each.

No subject of the run is new to all its models, so that mean cannot be computed for any of them. But many were held out
of two or more: scored by one, and in the inner split of others. Those show how far the models agree, and so by how much
their mean is narrower than one model's scores. This is a Gaussian copula with one factor, the sample.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from covidnet.stats.metrics import ROUNDING, Array

_DRAWS = 4000
_LEAST_DEGREES_OF_FREEDOM = 3


def simulate_means(scored: Array, inner: Array) -> Array:
    """Simulates sorted draws of the models' mean score for one class.

    Both arguments are [samples, models], with NaN where there is no such score.
    Inner scores may have steered training or a fusion, so they tell only the agreement, never the level.
    """
    offsets, shared, noise = _agreement(np.where(np.isfinite(scored), scored, inner))
    samples = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)[:, None]
    draws = offsets + shared * samples + noise * np.random.default_rng(0).normal(size=(_DRAWS, len(offsets)))
    quantiles = (draws.argsort(None).argsort().reshape(draws.shape) + 0.5) / draws.size
    # A new score falls under the k-th of n with chance k / (n + 1).
    known = np.sort(scored[np.isfinite(scored)])
    ranks = np.interp(quantiles, np.arange(1, len(known) + 1) / (len(known) + 1), np.arange(len(known)))
    # A model whose scores tie, such as k-NN, gives nothing in between them.
    is_step = np.diff(known) <= ROUNDING * known[1:]
    is_tied = np.r_[is_step, False] | np.r_[False, is_step]
    ranks = np.where(is_tied[np.floor(ranks).astype(int)] | is_tied[np.ceil(ranks).astype(int)], ranks.round(), ranks)
    return np.sort(np.interp(ranks, np.arange(len(known)), known).mean(1))


def _agreement(held_out: Array) -> tuple[Array, float, float]:
    """Estimates, on a normal scale, each model's offset, the spread that all share, and the spread of each alone."""
    present = np.isfinite(held_out)
    models = held_out.shape[1]
    normal = np.full(held_out.shape, np.nan)
    normal[present] = ndtri(pd.Series(held_out[present]).rank().to_numpy() / (present.sum() + 1))
    counts = present.sum(1, keepdims=True)

    def within_samples(values: Array) -> Array:
        return np.nan_to_num(values - np.nansum(values, 1, keepdims=True) / counts.clip(min=1))

    # Offsets come from samples that two models scored, so a fold of unusual people is not taken for an unusual model.
    pairings = np.diag(present.sum(0)) - (present / counts.clip(min=1)).T @ present
    ridge = np.linalg.inv(pairings + np.eye(models))
    offsets = ridge @ within_samples(normal).sum(0)
    freedom = (counts - 1).clip(min=0).sum() - np.trace(pairings @ ridge)
    if freedom < _LEAST_DEGREES_OF_FREEDOM:
        return np.zeros(models), 1.0, 0.0
    noise = (within_samples(normal - offsets) ** 2).sum() / freedom
    shared = max(np.nanvar(normal - offsets, ddof=1) - noise, 1e-6)
    return offsets, float(np.sqrt(shared)), float(np.sqrt(noise))
