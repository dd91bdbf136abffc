"""The metrics. Each takes weights [samples, draws] and gives a value for each draw, for the bootstrap."""

from collections.abc import Iterable, Iterator

import numpy as np

Array = np.ndarray

ROUNDING = 1e-6
"""Scores that differ by less than this share are tied: float32 and a file's nine digits each move them a little."""

_VALUES_AT_A_TIME = 2**15  # of the weights, so that the work stays in the processor's cache
_FEW_SAMPLES = 600
_CALIBRATION_BINS = 10


def auc(labels: Array, scores: Array) -> float:
    """Computes the area under the ROC curve, which is NaN where a class is absent."""
    return float(weighted_auc(np.asarray(labels), np.asarray(scores), np.ones((len(labels), 1)))[0])


def mean_auc(labels: Array, probabilities: Array, classes: Iterable[int]) -> float:
    """Averages each present class's AUC against the rest. `probabilities` are [samples, classes]."""
    aucs = np.array([auc(labels == label, probabilities[:, label]) for label in classes])
    return float(ratio(np.nansum(aucs), np.isfinite(aucs).sum()))


def weighted_auc(labels: Array, scores: Array, weights: Array) -> Array:
    if len(labels) <= _FEW_SAMPLES and weights.shape[1] > 1:  # then comparing every pair is several times faster
        is_case = labels == 1
        cases, controls = weights[is_case].astype(float), weights[~is_case].astype(float)
        wins = 0.5 * (scores[is_case, None] > scores[~is_case]) + 0.5 * (scores[is_case, None] >= scores[~is_case])
        return ratio(np.einsum("ij,ij->j", cases, wins @ controls), cases.sum(0) * controls.sum(0))
    area = np.zeros(weights.shape[1])
    for true_positives, false_positives in _counts_above(labels, scores, weights):
        area += np.einsum("ij,ij->j", np.diff(false_positives, axis=0), true_positives[1:] + true_positives[:-1]) / 2
    return ratio(area, true_positives[-1] * false_positives[-1])


def wins_and_pairs(labels: Array, scores: Array, weights: Array) -> Array:
    """Gives [2, draws]: the weight of the pairs that the positive wins, and of all pairs. Both add up over groups."""
    pairs = weights[labels == 1].sum(0, dtype=float) * weights[labels != 1].sum(0, dtype=float)
    return np.stack((pairs * np.nan_to_num(weighted_auc(labels, scores, weights)), pairs))


def average_precision(labels: Array, scores: Array, weights: Array) -> Array:
    area = np.zeros(weights.shape[1])
    for true_positives, false_positives in _counts_above(labels, scores, weights):
        precision = true_positives[1:] / np.maximum(true_positives[1:] + false_positives[1:], 1e-12)
        area += (np.diff(true_positives, axis=0) * precision).sum(0)
    return ratio(area, true_positives[-1])


def sensitivity_at(labels: Array, scores: Array, weights: Array, specificity: float = 0.95) -> Array:
    """Gives the highest sensitivity on the ROC curve at this specificity or more."""
    positives, negatives = weighted_sums(np.array([labels == 1, labels != 1]), weights)
    best = np.zeros(weights.shape[1])
    for true_positives, false_positives in _counts_above(labels, scores, weights):
        allowed = false_positives <= (1 - specificity) * negatives + 1e-9
        if not allowed.any():
            break
        best = np.maximum(best, (true_positives * allowed).max(0))
    return ratio(best, positives * (negatives > 0))


def brier(labels: Array, scores: Array, weights: Array) -> Array:
    return ratio(*weighted_sums(np.array([(scores - labels) ** 2, np.ones(len(labels))]), weights))


def decision_metrics(labels: Array, decisions: Array, weights: Array) -> dict[str, Array]:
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
    """Gives the chance that a positive result is right, and the chance that a negative one is."""
    true_positive, true_negative = recall * prevalence, specificity * (1 - prevalence)
    return (
        ratio(true_positive, true_positive + (1 - specificity) * (1 - prevalence)),
        ratio(true_negative, true_negative + (1 - recall) * prevalence),
    )


def best_threshold(labels: Array, scores: Array) -> float:
    """Finds the point midway between two scores at which sensitivity and specificity have the best geometric mean."""
    true_positives, false_positives = _plain_counts_above(labels, scores)
    levels = np.unique(scores)[::-1]
    products = (true_positives * (false_positives[-1] - false_positives))[1:-1] * (
        levels[1:] < levels[:-1] * (1 - ROUNDING)
    )
    if not products.any():
        return 0.5
    best = int(products.argmax())
    return float(levels[best] + levels[best + 1]) / 2


def threshold_for_f1(labels: Array, scores: Array) -> float:
    """Finds the point midway between two scores at which the F1 is highest."""
    true_positives, false_positives = _plain_counts_above(labels, scores)
    levels = np.unique(scores)[::-1]
    f1 = ratio(2 * true_positives, true_positives + false_positives + true_positives[-1])[1:-1]
    f1 = np.nan_to_num(f1) * (levels[1:] < levels[:-1] * (1 - ROUNDING))
    if not f1.any():
        return 0.5
    best = int(f1.argmax())
    return float(levels[best] + levels[best + 1]) / 2


def curves(labels: Array, scores: Array) -> tuple[Array, Array, Array]:
    """Gives the false positive rate, recall and precision, from the highest threshold down."""
    true_positives, false_positives = _plain_counts_above(labels, scores)
    precision = true_positives[1:] / (true_positives[1:] + false_positives[1:])
    return (
        ratio(false_positives, false_positives[-1]),
        ratio(true_positives, true_positives[-1]),
        np.r_[precision[0], precision],
    )


def calibration(labels: Array, scores: Array) -> list[dict[str, float]]:
    """Gives the count, the mean score and the share of positives of each equal bin of scores that has samples."""
    return [
        {"samples": int(in_bin.sum()), "score": float(scores[in_bin].mean()), "positive": float(labels[in_bin].mean())}
        for in_bin in _in_bins(scores)
    ]


def weighted_calibration(labels: Array, scores: Array, weights: Array) -> list[dict[str, float]]:
    """Does as `calibration` does, with each bin's weight in place of its count."""
    return [
        {
            "weight": float(weights[in_bin].sum()),
            "score": float(np.average(scores[in_bin], weights=weights[in_bin])),
            "positive": float(np.average(labels[in_bin], weights=weights[in_bin])),
        }
        for in_bin in _in_bins(scores)
    ]


def _in_bins(scores: Array) -> list[Array]:
    bin_of = np.searchsorted(np.linspace(0, 1, _CALIBRATION_BINS + 1)[1:-1], scores)
    return [bin_of == bin for bin in np.unique(bin_of)]


def ratio(numerator: Array, denominator: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(denominator != 0, numerator / denominator, np.nan)


def _blocks(weights: Array) -> list[slice]:
    size = max(1, _VALUES_AT_A_TIME // weights.shape[1])
    return [slice(start, start + size) for start in range(0, max(len(weights), 1), size)]


def weighted_sums(values: Array, weights: Array) -> Array:
    """Sums values [kinds, samples] under each draw's weights, and gives [kinds, draws]."""
    return np.sum([values[:, block].astype(float) @ weights[block].astype(float) for block in _blocks(weights)], 0)


def _counts_above(labels: Array, scores: Array, weights: Array) -> Iterator[tuple[Array, Array]]:
    """Yields the weight of positives and of negatives at or above each distinct score, a block of scores at a time.

    Each block begins with the last row of the one before it, and the first with zeros.
    """
    order = np.argsort(-scores, kind="stable")
    is_last = np.diff(scores[order], append=-np.inf) != 0
    is_positive = labels[order] == 1
    totals = last = np.zeros((2, 1, weights.shape[1]))
    for block in _blocks(weights):
        block_weights = weights[order[block]].astype(float)
        positive = is_positive[block, None]
        counts = np.stack((block_weights * positive, block_weights * ~positive))
        counts[:, :1] += totals
        counts = counts.cumsum(1)
        totals = counts[:, -1:]
        counts = np.concatenate((last, counts[:, is_last[block]]), 1)
        last = counts[:, -1:]
        yield counts[0], counts[1]


def _plain_counts_above(labels: Array, scores: Array) -> tuple[Array, Array]:
    true_positives, false_positives = [np.zeros(1)], [np.zeros(1)]
    for positives, negatives in _counts_above(labels, scores, np.ones((len(labels), 1))):
        true_positives.append(positives[1:, 0])
        false_positives.append(negatives[1:, 0])
    return np.concatenate(true_positives), np.concatenate(false_positives)
