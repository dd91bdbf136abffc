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
_TREES = 30
_MOST_ROWS_PER_TREE = 5000
# No fit is perfect. So what is left must exceed this share of the covariance that the shortcuts were seen to explain.
_MISFIT = 0.1
_LEVEL = 0.05


def independence_test(
    rows: pd.DataFrame, columns: Sequence[Column], widening: float, has_classes: bool = True
) -> dict[str, Any]:
    """Tests whether the scores and the labels are related once the columns are allowed for.

    `widening` is how much wider the statistic spreads because folds train on one another's labels. Without
    `has_classes`, the labels are numbers and not 0 and 1.
    """
    from sklearn import config_context

    ranks = rows.groupby("fold")["score"].transform(normal_scores)  # each fold's model has a scale of its own
    by_sample = rows.assign(score=ranks).groupby("id")
    samples = by_sample.agg({"subject": "first", "label": "first", "score": "mean"})
    sides = samples["label"] if has_classes else (samples["label"] > samples["label"].mean()).astype(int)
    if samples.groupby(sides)["subject"].nunique().reindex([0, 1], fill_value=0).min() < LEAST_PER_CLASS:
        return {"partial_correlation": None, "p": 1.0, "adds": False}
    parts = np.array(stratified_group_split(samples["subject"].tolist(), sides.tolist(), _PARTS, "independence"))
    inputs = _inputs(columns, samples)
    # On a small corpus, checking each tree's arguments takes longer than fitting it.
    with threadpool_limits(1), config_context(skip_parameter_validation=True, assume_finite=True):
        label, score = (_residuals(samples[name].to_numpy(float), inputs, parts) for name in ("label", "score"))
    products = label * score
    by_subject = pd.Series(products - products.mean()).groupby(samples["subject"].to_numpy()).sum()
    spread = widening * math.sqrt((by_subject**2).sum())
    covariance = len(samples) * samples["label"].cov(samples["score"], ddof=0)
    allowance = _MISFIT * max(covariance - products.sum(), 0)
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
    """Gives the mean score of the other subjects in each sample's category: one term for any number of categories."""
    category = samples["score"].groupby(categories)
    subject = samples["score"].groupby([categories, samples["subject"]])
    count = category.transform("size") - subject.transform("size")
    return ((category.transform("sum") - subject.transform("sum")) / count.clip(lower=1)).to_numpy()[:, None]


def _residuals(target: Array, inputs: Array, parts: Array) -> Array:
    """Gives the residuals of a fit on the other parts: ridge regression, then trees for what is not smooth."""
    residuals = np.empty(len(target))
    for part in np.unique(parts):
        held_out = parts == part
        training = np.flatnonzero(~held_out)
        products = _strongest_products(inputs, target - _ridge(inputs, target, training), training)
        after_ridge = target - _ridge(np.hstack((inputs, products)), target, training)
        training = training[:: 1 + len(training) // _MOST_ROWS_PER_TREE]
        from_trees = _extra_trees(inputs[training], after_ridge[training], inputs[held_out])
        residuals[held_out] = after_ridge[held_out] - from_trees
    return residuals


def _extra_trees(inputs: Array, target: Array, new_inputs: Array) -> Array:
    """Predicts as scikit-learn's ExtraTreesRegressor does, which on a small corpus mostly spends time setting up."""
    from sklearn.tree import ExtraTreeRegressor

    inputs = np.asfortranarray(inputs, np.float32)
    new_inputs = np.ascontiguousarray(new_inputs, np.float32)
    state = np.random.RandomState(0)
    tree = ExtraTreeRegressor(min_samples_leaf=3, random_state=state)
    total = np.zeros(len(new_inputs))
    for seed in state.randint(2**31 - 1, size=_TREES):
        state.seed(seed)
        total += tree.fit(inputs, target, check_input=False).tree_.predict(new_inputs)[:, 0]
    return total / _TREES


def _ridge(inputs: Array, target: Array, training: Array) -> Array:
    from sklearn.linear_model import RidgeCV

    return RidgeCV(alphas=np.logspace(-2, 3, 6)).fit(inputs[training], target[training]).predict(inputs)


def _strongest_products(inputs: Array, residuals: Array, training: Array) -> Array:
    """Finds the products of two inputs that correlate most with the residuals. Trees are slow to find these."""
    centred = inputs - inputs[training].mean(0)
    fitted = centred[training]
    covariances = fitted.T @ (fitted * residuals[training, None])
    strengths = np.triu(np.abs(covariances) / np.sqrt((fitted**2).T @ fitted**2 + 1e-9))
    first, second = np.unravel_index(np.argsort(-strengths, axis=None)[:_PRODUCTS], strengths.shape)
    return centred[:, first] * centred[:, second]
