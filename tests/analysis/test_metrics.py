import numpy as np
import pandas as pd
import pytest
from helpers import made_folds, score_tables
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn import calibration
from sklearn import metrics as peer

import covidnet
from covidnet.analysis.track_metrics import compare, metrics_by_track
from covidnet.stats import metrics
from covidnet.stats.class_bootstrap import ClassResamples


@given(seed=st.integers(0, 999), count=st.integers(4, 120), digits=st.integers(1, 4))
def test_each_metric_matches_scikit_learn_with_ties_and_weights(seed, count, digits):
    rng = np.random.default_rng(seed)
    labels, scores = np.r_[0, 1, rng.integers(2, size=count - 2)], rng.random(count).round(digits)
    weights, decided = rng.integers(1, 4, count).astype(float), scores >= np.median(scores)
    false_positive_rates, recalls_on_curve, _ = peer.roc_curve(
        labels, scores, sample_weight=weights, drop_intermediate=False
    )
    assert metrics.sensitivity_at(labels, scores, weights[:, None], 0.8) == pytest.approx(
        recalls_on_curve[false_positive_rates <= 0.2 + 1e-12].max()
    )
    for metric, peer_metric in {
        metrics.weighted_auc: peer.roc_auc_score,
        metrics.average_precision: peer.average_precision_score,
        metrics.brier: peer.brier_score_loss,
    }.items():
        assert metric(labels, scores, weights[:, None]) == pytest.approx(
            peer_metric(labels, scores, sample_weight=weights)
        )
    draws = np.stack((weights, weights[::-1]), 1)  # several are worked out another way
    expected = [peer.roc_auc_score(labels, scores, sample_weight=draw) for draw in draws.T]
    assert metrics.weighted_auc(labels, scores, draws) == pytest.approx(expected)
    results = metrics.decision_metrics(labels, decided, weights[:, None])
    peers = {"precision": peer.precision_score, "recall": peer.recall_score, "f1": peer.f1_score}
    for name, peer_metric in (peers | {"kappa": peer.cohen_kappa_score, "accuracy": peer.accuracy_score}).items():
        assert results[name] == pytest.approx(peer_metric(labels, decided, sample_weight=weights))
    recalls = peer.recall_score(labels, decided, average=None, sample_weight=weights)
    assert results["geometric_mean"] == pytest.approx(np.sqrt(recalls.prod()))


def test_calibration_matches_scikit_learn():
    scores = np.random.default_rng(0).random(300)
    labels = (np.random.default_rng(1).random(300) < scores).astype(int)
    ours = pd.DataFrame(metrics.calibration(labels, scores))[["positive", "score"]].T
    np.testing.assert_allclose(ours, calibration.calibration_curve(labels, scores, n_bins=10))


def test_predictive_values_by_hand():
    # Of 1000 people 50 are ill: 45 and 190 test positive, 5 and 760 negative.
    assert metrics.predictive_values(np.array(0.9), np.array(0.8), 0.05) == pytest.approx((45 / 235, 760 / 765))


def test_the_threshold_comes_from_the_inner_scores():
    rows = pd.DataFrame({"id": list("abcd"), "track": "t", "repeat": 0, "fold": 0, "label": [0, 0, 1, 1]}).eval(
        "subject = id"
    )
    results = metrics_by_track(rows.assign(score=[0.1, 0.2, 0.3, 0.9]), rows.assign(score=[0.5, 0.6, 0.8, 0.9]))["t"]
    assert results["folds"][0]["threshold"] == pytest.approx(0.7)
    assert (results["auc"], results["at_threshold"]["recall"]) == (1, 0.5)


def test_repeats_are_never_pooled():
    rows = pd.DataFrame({"id": list("abab"), "track": "t", "repeat": [0, 0, 1, 1], "label": [0, 1, 0, 1]})
    rows = rows.assign(subject=rows["id"], fold=rows["repeat"], score=[0.1, 0.2, 0.8, 0.9])
    assert metrics_by_track(rows, None)["t"]["auc_pooled"] == 1


@pytest.mark.parametrize("sittings", [1, 4])
def test_one_held_out_split_needs_no_widening(sittings):
    """With several like sittings for each subject, resampling rows instead would cover only two times in three."""
    rng, people = np.random.default_rng(0), np.repeat(np.arange(200), sittings)
    rows = pd.DataFrame({"subject": people.astype(str), "label": people % 2, "fold": 0})
    resamples, covered = ClassResamples(rows, 400), []
    for _ in range(300):
        low, high = resamples.estimate(
            "auc", resamples.auc(rows.assign(score=rng.normal(size=200)[people] + people % 2))
        )["auc_ci"]
        covered.append(low <= norm.cdf(2**-0.5) <= high)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_the_paired_test_sees_a_small_steady_gain_and_no_other():
    rng, labels = np.random.default_rng(0), np.arange(300) % 2
    folds, base = made_folds(labels), rng.normal(size=300) + labels

    def system(scores):
        return score_tables(labels, folds, lambda _, rows: scores[rows])[0]

    assert compare(system(base + 0.1 * labels), system(base))["p"] < 0.01
    assert compare(system(base), system(2 * base)) == {"difference": 0, "difference_ci": [0, 0], "p": 1, "samples": 300}
    assert compare(system(base), system(base)[1:]) is None


@pytest.mark.parametrize("separation", [0, 1.0])
@pytest.mark.slow
def test_cross_validated_intervals_cover_the_truth(separation):
    """245 subjects and 30 features. A linear model's true AUC on normal classes is known in closed form."""
    rng, labels, folds = np.random.default_rng(0), (np.arange(245) < 95).astype(int), np.arange(245) % 5
    rows = pd.DataFrame({"subject": np.arange(245).astype(str), "label": labels, "fold": folds})
    resamples, covered = ClassResamples(rows, 400), []

    def cross_validate(shift):
        features, scores, truths = rng.normal(size=(245, 30)) + labels[:, None] * shift, np.zeros(245), []
        for held in (folds == fold for fold in range(5)):
            known = features[~held] - features[~held].mean(0)
            weights = np.linalg.solve(known.T @ known + 10 * np.eye(30), known.T @ labels[~held])
            scores[held] = features[held] @ weights
            truths.append(norm.cdf(shift * weights.sum() / np.linalg.norm(weights) / 2**0.5))
        return resamples.auc(rows.assign(score=scores)), np.mean(truths)

    for _ in range(500):
        (first, truth), (second, other_truth) = (cross_validate(share * separation / 30**0.5) for share in (1, 0.8))
        low, high = resamples.estimate("auc", first)["auc_ci"]
        paired = resamples.paired_difference(first, second)
        least, most = paired["difference_ci"]
        covered.append((low <= truth <= high, least <= truth - other_truth <= most))
        assert abs(paired["p"] - 0.05) < 0.012 or (paired["p"] < 0.05) == (least > 0 or most < 0)
    assert all(0.93 <= share <= 0.99 for share in np.mean(covered, 0))


def test_a_score_file_with_folds_gets_the_wider_interval():
    rng, labels = np.random.default_rng(0), np.arange(400) % 2
    rows = pd.DataFrame({"id": range(400), "label": labels, "score": norm.cdf(rng.normal(size=400) + labels)})
    rows.to_csv("split.csv", index=False)
    rows.assign(fold=rows["id"] % 5).to_csv("folds.csv", index=False)
    split, folds = (np.ptp(covidnet.score(name)["tracks"]["audio"]["auc_ci"]) for name in ("split.csv", "folds.csv"))
    assert folds / split == pytest.approx(2**0.5, abs=0.1)
