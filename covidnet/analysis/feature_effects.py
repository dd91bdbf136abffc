"""Which named features matter: how far each differs with the label, and what the model loses without it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from covidnet.analysis.audit.alarms import correct_by_holm
from covidnet.files import whole_file
from covidnet.stats.bootstrap import Resamples
from covidnet.stats.metrics import Array, ratio
from covidnet.targets import SampleTarget
from covidnet.targets.numeric import Numeric

MOST_FEATURES = 200

_DRAWS = 1000


class SwappedScores(NamedTuple):
    """A fold's scored samples, scored again with each feature in turn taken from a random training sample."""

    names: Array
    ids: Array
    values: Array  # [samples, features]
    scores: Array  # [samples, features, swaps, *output_shape]

    def save(self, path: Path) -> None:
        with whole_file(path) as file:
            np.savez(file, **self._asdict())

    @classmethod
    def load(cls, path: Path) -> "SwappedScores":
        with np.load(path) as stored:
            return cls(*(stored[name] for name in cls._fields))


def feature_effects(
    target: SampleTarget, tables: Sequence[pd.DataFrame], folds: Sequence[SwappedScores]
) -> list[dict[str, Any]]:
    """Gives each feature's effect sizes and importance, the most important first. `tables` are the folds' scores."""
    rows = pd.concat(
        table.set_index("id").loc[fold.ids].reset_index() for table, fold in zip(tables, folds, strict=True)
    )
    rows = rows.reset_index(drop=True)
    swaps = min(fold.scores.shape[2] for fold in folds)
    swapped = np.concatenate([fold.scores[:, :, :swaps] for fold in folds])
    effects = _effect_sizes(target, rows, np.concatenate([fold.values for fold in folds]))
    resamples = target.resamples(rows, _DRAWS)
    whole = target.headline_draws(resamples, rows)
    results = []
    for index, name in enumerate(folds[0].names.tolist()):
        without = [
            target.headline_draws(resamples, rows.assign(**target.as_columns(swapped[:, index, swap])))
            for swap in range(swaps)
        ]
        losses = (whole - np.mean(without, 0)) * (1 if target.headline.higher_is_better else -1)
        spread = resamples.widening * max(float(np.nanstd(losses[1:])), 1e-12)
        results.append(
            {"name": name, "effects": {output: by_feature[index] for output, by_feature in effects.items()}}
            | Resamples.estimate(resamples, "importance", losses)
            | {"p": min(1.0, 2 * float(ndtr(-losses[0] / spread))), "flagged": True}
        )
    correct_by_holm(results)
    return sorted(results, key=lambda result: -(result["importance"] or 0))


def _effect_sizes(target: SampleTarget, rows: pd.DataFrame, values: Array) -> dict[str, list[dict[str, Any]]]:
    """Gives Cohen's d for each class against the rest, or the rank correlation with a number."""
    is_first = ~rows["id"].duplicated()
    samples = rows[is_first].assign(fold=0)  # no model is involved, so the folds widen nothing
    features = pd.DataFrame(values.astype(float))[is_first]
    resamples = Resamples(samples, _DRAWS)
    if isinstance(target, Numeric):
        ranks = pd.Series(target.numbers_in(samples)).rank().to_numpy()
        draws = {"": _correlations(features.rank().to_numpy(), ranks, resamples.weights(samples))}
    else:
        draws = {
            name: _cohens_d(features.loc[table.index].to_numpy(), table["label"].to_numpy(), resamples.weights(table))
            for name, table in target.class_tables(samples).items()
        }
    return {name: [resamples.estimate("effect", row) for row in by_feature] for name, by_feature in draws.items()}


def _weighted_means(values: Array, weights: Array) -> Array:
    """Takes values [samples, features] with NaN for blanks, and weights [samples, draws]. Gives [features, draws]."""
    return ratio(np.nan_to_num(values).T @ weights, np.isfinite(values).T.astype(float) @ weights)


def _cohens_d(values: Array, labels: Array, weights: Array) -> Array:
    values = values - np.nan_to_num(pd.DataFrame(values).mean().to_numpy())
    counts, means, squares = [], [], []
    for label in (0, 1):
        of_class, class_weights = values[labels == label], weights[labels == label]
        counts.append(np.isfinite(of_class).T.astype(float) @ class_weights)
        means.append(_weighted_means(of_class, class_weights))
        squares.append(counts[-1] * (_weighted_means(of_class**2, class_weights) - means[-1] ** 2))
    variance = ratio(squares[0] + squares[1], counts[0] + counts[1] - 2)
    return ratio(means[1] - means[0], np.sqrt(variance.clip(min=0)))


def _correlations(values: Array, labels: Array, weights: Array) -> Array:
    others = np.where(np.isfinite(values), labels[:, None], np.nan)

    def covariance(first: Array, second: Array) -> Array:
        means = _weighted_means(first, weights) * _weighted_means(second, weights)
        return _weighted_means(first * second, weights) - means

    variances = covariance(values, values) * covariance(others, others)
    return ratio(covariance(values, others), np.sqrt(variances.clip(min=0)))
