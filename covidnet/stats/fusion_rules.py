"""The ways of making one score from several, and what each learns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from covidnet.stats.adaptive_weights import adaptive_weights
from covidnet.stats.metrics import Array, auc, ratio

LEARNED = ("stacking", "best", "adaptive")

Merit = Callable[[Array, Array], float]
"""Takes labels and scores, and is higher for better scores."""

_MOST_KNOTS = 200
LEAST_SCORE = 1e-12  # since members that must agree may give every class 0
_LEAST_WEIGHT = 1e-9  # so that a sample which lacks the others still has a score


@dataclass
class Rule:
    """Fuses scores [samples, members], with NaN for an absent modality. It is plain data, and is stored as JSON."""

    method: str
    weights: list[float]
    centres: list[float] = field(default_factory=list)  # stacking: each member's mean logit
    bias: float = 0.0
    knots: list[list[float]] = field(default_factory=list)  # rank: each member's reference scores

    def __call__(self, scores: Array) -> Array:
        if self.method == "unanimous":
            return np.nanmin(scores, 1)
        if self.method == "linear":  # of numbers. The weights' sum stretches their mean
            return self.bias + sum(self.weights) * weighted_mean(scores, self.weights)
        if self.method == "stacking":
            return expit(np.nan_to_num(logit(scores) - self.centres) @ self.weights + self.bias)
        if self.method == "logit":
            return expit(weighted_mean(logit(scores), self.weights))
        if self.method == "adaptive":
            return expit(weighted_mean(_soft_logit(scores), self.weights))
        if self.method == "rank":
            scores = np.stack(
                [np.interp(column, *rank_curve(knots)) for column, knots in zip(scores.T, self.knots, strict=True)], 1
            )
        return weighted_mean(scores, self.weights)


def as_probabilities(scores: Array) -> Array:
    """Makes scores [samples, classes], each of its class against the rest, add up to 1."""
    scores = scores + LEAST_SCORE
    return scores / scores.sum(1, keepdims=True)


def learn(method: str, weights: list[float], scores: Array, labels: Array, merit: Merit = auc) -> Rule:
    """Learns a rule from reference scores. With one class or one member, a learned method falls back on the mean."""
    if method == "rank":
        return Rule(method, weights, knots=[_knots(column[np.isfinite(column)]) for column in scores.T])
    if method not in LEARNED:
        return Rule(method, weights)
    if len(set(labels)) < 2 or len(weights) < 2:
        return Rule("mean", weights)
    if method == "stacking":
        return _stack(scores, labels)
    order = order_of_merit(scores, labels, merit)
    choices = [np.isin(range(len(order)), order[:count]).astype(float).tolist() for count in range(len(order), 0, -1)]
    return Rule(method, max(choices, key=lambda chosen: merit(labels, weighted_mean(scores, chosen))))


def learn_adaptive(
    members: Sequence[tuple[str, str]], scores: Array, labels: Array, subjects: int, track: str | None = None
) -> Rule:
    """Learns the weights of all `members`, which are pairs of a system and a track, or of those on `track`.

    A system is first judged by all its tracks together, which is steadier than by one.
    """
    systems, tracks = (np.array(names) for names in zip(*members, strict=True))
    logits = _soft_logit(scores)
    share = subjects / max(len(labels), 1)

    def weighed_by(names: Array, weights: Array) -> Array:
        """Weights the groups that share a name. Within a group, the members keep their proportions."""
        groups = [(names == name) & (weights > 0) for name in dict.fromkeys(names[weights > 0])]
        joined = np.stack([weighted_mean(logits[:, group], weights[group].tolist()) for group in groups], 1)
        totals = adaptive_weights(joined, labels, share).clip(min=_LEAST_WEIGHT)
        return totals @ np.stack([weights * group / weights[group].sum() for group in groups])

    if track is None:
        return Rule("adaptive", weighed_by(tracks, weighed_by(systems, np.ones(len(members)))).tolist())
    on_track = tracks == track
    fallback = None
    alike = [name for name in set(tracks) if set(systems[tracks == name]) == set(systems[on_track])]
    if len(alike) > 1:
        fallback = weighed_by(systems, np.isin(tracks, alike).astype(float))[on_track] * len(alike)
    return Rule("adaptive", adaptive_weights(logits[:, on_track], labels, share, fallback).tolist())


def order_of_merit(scores: Array, labels: Array, merit: Merit) -> list[int]:
    merits = [merit(labels[np.isfinite(column)], column[np.isfinite(column)]) for column in scores.T]
    return np.argsort(-np.nan_to_num(merits, nan=-np.inf), kind="stable").tolist()


def weighted_mean(scores: Array, weights: list[float]) -> Array:
    """Averages over the members that a sample has. If none of them has weight, the mean is unweighted."""
    present, filled = np.isfinite(scores), np.nan_to_num(scores)
    mean = ratio(filled @ weights, present @ np.array(weights, dtype=float))
    return np.where(np.isnan(mean), ratio(filled.sum(1), present.sum(1)), mean)


def logit(scores: Array) -> Array:
    clipped = np.clip(scores, 1e-6, 1 - 1e-6)
    return np.log(clipped / (1 - clipped))


def _soft_logit(scores: Array) -> Array:
    """Keeps the order, and gives a forest's 0 or 1 no more than about 7."""
    return np.log((scores + 1e-3) / (1 - scores + 1e-3))


def expit(logits: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(logits / 2)


def _stack(scores: Array, labels: Array) -> Rule:
    from sklearn.linear_model import LogisticRegression

    logits = logit(scores)
    counts = np.maximum(np.isfinite(scores).sum(0), 1)
    centres = np.nansum(logits, 0) / counts
    centred = np.nan_to_num(logits - centres)
    scales = np.maximum(np.sqrt((centred**2).sum(0) / counts), 1e-6)
    # Inner splits are small, so the penalty is strong; it fades as they grow.
    model = LogisticRegression(C=0.3, class_weight="balanced", max_iter=1000).fit(centred / scales, labels)
    return Rule("stacking", (model.coef_[0] / scales).tolist(), centres.tolist(), float(model.intercept_[0]))


def _knots(scores: Array) -> list[float]:
    many = len(scores) > _MOST_KNOTS
    return (np.quantile(scores, np.linspace(0, 1, _MOST_KNOTS)) if many else np.sort(scores)).tolist()


def rank_curve(knots: list[float]) -> tuple[Array, Array]:
    """Gives the points of a curve from score to rank. Between them it is a line, so different scores never tie."""
    levels, counts = np.unique(knots, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2) / (len(knots) + 1)
    return np.r_[-1e-9, levels, 1 + 1e-9], np.r_[0, ranks, 1]
