"""The metrics. Each takes weights [samples, draws] and gives a value for each draw, for the bootstrap."""

from collections.abc import Iterable, Iterator

import numpy as np

Array = np.ndarray

ROUNDING = 1e-6
"""Scores that differ by less than this share are tied: float32 and a file's nine digits each move them a little."""

_VALUES_AT_A_TIME = 2**15  # of the weights, so that the work stays in the processor's cache
_FEW_SAMPLES = 600


def auc(labels: Array, scores: Array) -> float:
    """NaN where a class is absent."""
    return float(weighted_auc(np.asarray(labels), np.asarray(scores), np.ones((len(labels), 1)))[0])


def mean_auc(labels: Array, probabilities: Array, classes: Iterable[int]) -> float:
    """Over those of these classes that are present, each against the rest. `probabilities` are [samples, classes]."""
    aucs = np.array([auc(labels == label, probabilities[:, label]) for label in classes])
    return float(ratio(np.nansum(aucs), np.isfinite(aucs).sum()))


def weighted_auc(labels: Array, scores: Array, weights: Array) -> Array:
    if len(labels) <= _FEW_SAMPLES and weights.shape[1] > 1:  # then comparing every pair is several times faster
        is_case = labels == 1
        cases, controls = weights[is_case].astype(float), weights[~is_case].astype(float)
        wins = 0.5 * (scores[is_case, None] > scores[~is_case]) + 0.5 * (scores[is_case, None] >= scores[~is_case])
        return ratio(np.einsum("ij,ij->j", cases, wins @ controls), cases.sum(0) * controls.sum(0))
    area = np.zeros(weights.shape[1])
    for hits, alarms in _counts_above(labels, scores, weights):
        area += np.einsum("ij,ij->j", np.diff(alarms, axis=0), hits[1:] + hits[:-1]) / 2
    return ratio(area, hits[-1] * alarms[-1])


def wins_and_pairs(labels: Array, scores: Array, weights: Array) -> Array:
    """[2, draws]: the weight of the pairs that the positive wins, and of all pairs. Both add up over groups."""
    pairs = weights[labels == 1].sum(0, dtype=float) * weights[labels != 1].sum(0, dtype=float)
    return np.stack((pairs * np.nan_to_num(weighted_auc(labels, scores, weights)), pairs))


def average_precision(labels: Array, scores: Array, weights: Array) -> Array:
    area = np.zeros(weights.shape[1])
    for hits, alarms in _counts_above(labels, scores, weights):
        precision = hits[1:] / np.maximum(hits[1:] + alarms[1:], 1e-12)
        area += (np.diff(hits, axis=0) * precision).sum(0)
    return ratio(area, hits[-1])


def sensitivity_at(labels: Array, scores: Array, weights: Array, specificity: float = 0.95) -> Array:
    """The highest sensitivity on the ROC curve at this specificity or more."""
    positives, negatives = weighted_sums(np.array([labels == 1, labels != 1]), weights)
    best = np.zeros(weights.shape[1])
    for hits, alarms in _counts_above(labels, scores, weights):
        allowed = alarms <= (1 - specificity) * negatives + 1e-9
        if not allowed.any():
            break
        best = np.maximum(best, (hits * allowed).max(0))
    return ratio(best, positives * (negatives > 0))


def brier(labels: Array, scores: Array, weights: Array) -> Array:
    return ratio(*weighted_sums(np.array([(scores - labels) ** 2, np.ones(len(labels))]), weights))


def of_decisions(labels: Array, decisions: Array, weights: Array) -> dict[str, Array]:
    cases = labels == 1
    cells = (cases & decisions, cases & ~decisions, ~cases & decisions, ~cases & ~decisions)
    tp, fn, fp, tn = weighted_sums(np.array(cells), weights)
    recall, specificity = ratio(tp, tp + fn), ratio(tn, tn + fp)
    return {
        "recall": recall,
        "specificity": specificity,
        "precision": ratio(tp, tp + fp),
        "f1": ratio(2 * tp, 2 * tp + fp + fn),
        "geometric_mean": np.sqrt(recall * specificity),
        "kappa": ratio(2 * (tp * tn - fn * fp), (tp + fp) * (fp + tn) + (tp + fn) * (fn + tn)),
        "accuracy": ratio(tp + tn, tp + fn + fp + tn),
    }


def predictive_values(recall: Array, specificity: Array, prevalence: float) -> tuple[Array, Array]:
    """The chance that a positive result is right, and that a negative one is."""
    true_positive, true_negative = recall * prevalence, specificity * (1 - prevalence)
    return (
        ratio(true_positive, true_positive + (1 - specificity) * (1 - prevalence)),
        ratio(true_negative, true_negative + (1 - recall) * prevalence),
    )


def best_threshold(labels: Array, scores: Array) -> float:
    """Midway between two scores, where sensitivity and specificity have the best geometric mean."""
    (hits, alarms), levels = _plain_counts_above(labels, scores), np.unique(scores)[::-1]
    products = (hits * (alarms[-1] - alarms))[1:-1] * (levels[1:] < levels[:-1] * (1 - ROUNDING))
    if not products.any():
        return 0.5
    best = int(products.argmax())
    return float(levels[best] + levels[best + 1]) / 2


def curves(labels: Array, scores: Array) -> tuple[Array, Array, Array]:
    """The false positive rate, recall and precision, from the highest threshold down."""
    hits, alarms = _plain_counts_above(labels, scores)
    precision = hits[1:] / (hits[1:] + alarms[1:])
    return ratio(alarms, alarms[-1]), ratio(hits, hits[-1]), np.r_[precision[0], precision]


def calibration(labels: Array, scores: Array, bins: int = 10) -> list[dict[str, float]]:
    """For each equal span of scores that has samples: their count, mean score and share of positives."""
    members = _in_bins(scores, bins)
    return [
        {"samples": int(m.sum()), "score": float(scores[m].mean()), "positive": float(labels[m].mean())}
        for m in members
    ]


def weighted_calibration(labels: Array, scores: Array, weights: Array, bins: int = 10) -> list[dict[str, float]]:
    """Like `calibration`, with each span's weight in place of its count."""
    return [
        {
            "weight": float(weights[m].sum()),
            "score": float(np.average(scores[m], weights=weights[m])),
            "positive": float(np.average(labels[m], weights=weights[m])),
        }
        for m in _in_bins(scores, bins)
    ]


def _in_bins(scores: Array, bins: int) -> list[Array]:
    bin_of = np.searchsorted(np.linspace(0, 1, bins + 1)[1:-1], scores)
    return [bin_of == bin for bin in np.unique(bin_of)]


def ratio(above: Array, below: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(below != 0, above / below, np.nan)


def _blocks(weights: Array) -> list[slice]:
    size = max(1, _VALUES_AT_A_TIME // weights.shape[1])
    return [slice(start, start + size) for start in range(0, max(len(weights), 1), size)]


def weighted_sums(values: Array, weights: Array) -> Array:
    """From values [kinds, samples] to [kinds, draws]."""
    return np.sum([values[:, block].astype(float) @ weights[block].astype(float) for block in _blocks(weights)], 0)


def _counts_above(labels: Array, scores: Array, weights: Array) -> Iterator[tuple[Array, Array]]:
    """The weight of positives and of negatives at or above each distinct score, a block of scores at a time.

    Each block begins with the last row of the one before it, and the first with zeros.
    """
    order = np.argsort(-scores, kind="stable")
    is_last, is_positive = np.diff(scores[order], append=-np.inf) != 0, labels[order] == 1
    totals = last = np.zeros((2, 1, weights.shape[1]))
    for block in _blocks(weights):
        own, positive = weights[order[block]].astype(float), is_positive[block, None]
        counts = np.stack((own * positive, own * ~positive))
        counts[:, :1] += totals
        counts = counts.cumsum(1)
        totals, counts = counts[:, -1:], np.concatenate((last, counts[:, is_last[block]]), 1)
        last = counts[:, -1:]
        yield counts[0], counts[1]


def _plain_counts_above(labels: Array, scores: Array) -> tuple[Array, Array]:
    blocks = _counts_above(labels, scores, np.ones((len(labels), 1)))
    hits, alarms = (np.concatenate([[0.0], *(own[1:, 0] for own in side)]) for side in zip(*blocks, strict=True))
    return hits, alarms
