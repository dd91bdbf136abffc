"""Whether a score says anything about the label that the shortcuts do not.

This is the generalised covariance measure of Shah and Peters (2020): take from both what the shortcuts explain, and
test whether what is left of the two still goes together.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from covidnet.analysis.audit.columns import Column
from covidnet.analysis.audit.matching import LEAST_PER_CLASS
from covidnet.analysis.audit.terms import normal_scores
from covidnet.corpus.splits import stratified_group_split
from covidnet.stats.metrics import Array

_PARTS = 5
_MOST_CATEGORIES = 32
_PRODUCTS = 3
_TREES, _MOST_ROWS_A_TREE = 30, 5000
# No fit is perfect. So what is left must exceed this share of the covariance that the shortcuts were seen to explain.
_MISFIT = 0.1
_LEVEL = 0.05


def independence_test(rows: pd.DataFrame, columns: Sequence[Column], widening: float) -> dict[str, Any]:
    """`widening` is how much wider the statistic spreads because folds train on one another's labels."""
    from sklearn import config_context

    ranks = rows.groupby("fold")["score"].transform(normal_scores)  # each fold's model has a scale of its own
    by_sample = rows.assign(score=ranks).groupby("id")
    samples = by_sample.agg({"subject": "first", "label": "first", "score": "mean"})
    if samples.groupby("label")["subject"].nunique().reindex([0, 1], fill_value=0).min() < LEAST_PER_CLASS:
        return {"partial_correlation": None, "p": 1.0, "adds": False}
    parts = np.array(
        stratified_group_split(samples["subject"].tolist(), samples["label"].tolist(), _PARTS, "independence")
    )
    inputs = _inputs(columns, samples)
    # On a small corpus, checking each tree's arguments takes longer than fitting it.
    with threadpool_limits(1), config_context(skip_parameter_validation=True, assume_finite=True):
        label, score = (_unexplained(samples[name].to_numpy(float), inputs, parts) for name in ("label", "score"))
    products = label * score
    by_subject = pd.Series(products - products.mean()).groupby(samples["subject"].to_numpy()).sum()
    spread = widening * math.sqrt((by_subject**2).sum())
    whole = len(samples) * samples["label"].cov(samples["score"], ddof=0)
    allowance = _MISFIT * max(whole - products.sum(), 0)
    # Doubled, so that it agrees with the lower end of a 95% interval.
    p = min(1.0, 2 * float(ndtr((allowance - products.sum()) / max(spread, 1e-12))))
    correlation = products.sum() / max(math.sqrt((label**2).sum() * (score**2).sum()), 1e-12)
    return {"partial_correlation": float(correlation), "p": p, "adds": p < _LEVEL}


def _inputs(columns: Sequence[Column], samples: pd.DataFrame) -> Array:
    terms = [np.zeros((len(samples), 1))]
    for column in columns:
        values = column.values.loc[samples.index]
        if column.levels is None:
            terms.append(np.stack((normal_scores(values), values.isna()), 1))
        else:
            terms.append(values.to_numpy()[:, None] == values.value_counts().index[:_MOST_CATEGORIES].to_numpy())
            if values.nunique() > _MOST_CATEGORIES:
                terms.append(_score_of_others(samples, values))
    return np.hstack(terms)


def _score_of_others(samples: pd.DataFrame, categories: pd.Series) -> Array:
    """The mean score of the other subjects in each sample's category, which stands for any number of them."""
    whole, own = (samples["score"].groupby(by) for by in (categories, [categories, samples["subject"]]))
    count = whole.transform("size") - own.transform("size")
    return ((whole.transform("sum") - own.transform("sum")) / count.clip(lower=1)).to_numpy()[:, None]


def _unexplained(target: Array, inputs: Array, parts: Array) -> Array:
    """What is left after a fit on the other parts: ridge regression, then trees for what is not smooth."""
    left = np.empty(len(target))
    for part in np.unique(parts):
        held, known = parts == part, np.flatnonzero(parts != part)
        products = _telling_products(inputs, target - _ridge(inputs, target, known), known)
        rest = target - _ridge(np.hstack((inputs, products)), target, known)
        known = known[:: 1 + len(known) // _MOST_ROWS_A_TREE]
        left[held] = rest[held] - _extra_trees(inputs[known], rest[known], inputs[held])
    return left


def _extra_trees(inputs: Array, target: Array, asked: Array) -> Array:
    """What scikit-learn's ExtraTreesRegressor gives. On a small corpus, that spends most of its time setting up."""
    from sklearn.tree import ExtraTreeRegressor

    inputs, asked = np.asfortranarray(inputs, np.float32), np.ascontiguousarray(asked, np.float32)
    state, total = np.random.RandomState(0), np.zeros(len(asked))
    tree = ExtraTreeRegressor(min_samples_leaf=3, random_state=state)
    for seed in state.randint(2**31 - 1, size=_TREES):
        state.seed(seed)
        total += tree.fit(inputs, target, check_input=False).tree_.predict(asked)[:, 0]
    return total / _TREES


def _ridge(inputs: Array, target: Array, known: Array) -> Array:
    from sklearn.linear_model import RidgeCV

    return RidgeCV(alphas=np.logspace(-2, 3, 6)).fit(inputs[known], target[known]).predict(inputs)


def _telling_products(inputs: Array, rest: Array, known: Array) -> Array:
    """The products of two inputs that go most with `rest`. Trees are slow to find these among many columns."""
    centred = inputs - inputs[known].mean(0)
    seen = centred[known]
    strengths = np.triu(np.abs(seen.T @ (seen * rest[known, None])) / np.sqrt((seen**2).T @ seen**2 + 1e-9))
    first, second = np.unravel_index(np.argsort(-strengths, axis=None)[:_PRODUCTS], strengths.shape)
    return centred[:, first] * centred[:, second]
