"""The metrics. Each takes weights [samples, draws] and gives a value for each draw, for the bootstrap."""

import numpy as np

Array = np.ndarray


def auc(labels: Array, scores: Array) -> float:
    """NaN where a class is absent."""
    return float(weighted_auc(np.asarray(labels), np.asarray(scores), np.ones((len(labels), 1)))[0])


def weighted_auc(labels: Array, scores: Array, weights: Array) -> Array:
    hits, alarms, _ = _counts_above(labels, scores, weights)
    area = (np.diff(alarms, axis=0) * (hits[1:] + hits[:-1])).sum(0) / 2
    return ratio(area, hits[-1] * alarms[-1])


def average_precision(labels: Array, scores: Array, weights: Array) -> Array:
    hits, alarms, _ = _counts_above(labels, scores, weights)
    precision = hits[1:] / np.maximum(hits[1:] + alarms[1:], 1e-12)
    return ratio((np.diff(hits, axis=0) * precision).sum(0), hits[-1])


def sensitivity_at(labels: Array, scores: Array, weights: Array, specificity: float = 0.95) -> Array:
    """The highest sensitivity on the ROC curve at this specificity or more."""
    hits, alarms, _ = _counts_above(labels, scores, weights)
    allowed = alarms <= (1 - specificity) * alarms[-1].astype(np.float64) + 1e-9
    return ratio((hits * allowed).max(0), hits[-1] * (alarms[-1] > 0))


def brier(labels: Array, scores: Array, weights: Array) -> Array:
    return ratio((scores - labels) ** 2 @ weights, weights.sum(0))


def of_decisions(labels: Array, decisions: Array, weights: Array) -> dict[str, Array]:
    cases = labels == 1
    cells = (cases & decisions, cases & ~decisions, ~cases & decisions, ~cases & ~decisions)
    tp, fn, fp, tn = (weights[cell].sum(0, dtype=np.float64) for cell in cells)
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
    hits, alarms, levels = _counts_above(labels, scores, np.ones((len(labels), 1)))
    products = (hits * (alarms[-1] - alarms))[1:-1, 0]
    if not products.any():
        return 0.5
    best = int(products.argmax())
    return float(levels[best] + levels[best + 1]) / 2


def curves(labels: Array, scores: Array) -> tuple[Array, Array, Array]:
    """The false positive rate, recall and precision, from the highest threshold down."""
    hits, alarms = (count[:, 0] for count in _counts_above(labels, scores, np.ones((len(labels), 1)))[:2])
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


def _counts_above(labels: Array, scores: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The weight of positives and of negatives at or above each distinct score, after a row of zeros."""
    order = np.argsort(-scores, kind="stable")
    ends = np.flatnonzero(np.diff(scores[order], append=-np.inf))
    ordered, zeros = weights[order], np.zeros_like(weights, shape=(1, weights.shape[1]))
    hits = (ordered * (labels[order] == 1)[:, None]).cumsum(0)[ends]
    return np.vstack((zeros, hits)), np.vstack((zeros, ordered.cumsum(0)[ends] - hits)), scores[order][ends]
