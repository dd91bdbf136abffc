"""Against simulations in which the mean of the fold models can be had for any number of new people."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import beta

from covidnet.analysis.external_comparison import RATES, Group, compare_with_external, differs
from covidnet.stats.mean_of_models import simulate_means
from covidnet.stats.operating_points import ExpectedScores, WantedRate
from covidnet.targets import BINARY

pytestmark = pytest.mark.slow

SPECIFICITY, SENSITIVITY = WantedRate("specificity", 0.9), WantedRate("sensitivity", 0.9)


def study(seed, noise, offset=0.0, steepness=1.0, count=150):
    """Expected scores from five folds, each class's out-of-fold scores, and its true means for new people."""
    rng = np.random.default_rng(seed)
    offsets = offset * rng.normal(size=5)

    def by_model(label, people):
        logits = 1.5 * label - 1 + rng.normal(size=(people, 1)) + noise * rng.normal(size=(people, 5)) + offsets
        return expit(steepness * logits)

    draws, out_of_fold = [], []
    for label in (0, 1):
        scores, is_scored = by_model(label, count), np.arange(count)[:, None] % 5 == np.arange(5)
        is_inner = ~is_scored & (rng.random((count, 5)) < 0.2)
        draws.append(simulate_means(np.where(is_scored, scores, np.nan), np.where(is_inner, scores, np.nan)))
        out_of_fold.append(scores[is_scored])
    return ExpectedScores(tuple(draws), (count, count)), out_of_fold, [by_model(c, 4000).mean(1) for c in (0, 1)]


@pytest.mark.parametrize(("noise", "offset", "steepness"), [(0, 0, 1), (1, 0, 1), (2, 0, 1), (0.5, 1, 1), (1, 0.3, 5)])
def test_the_rate_asked_for_is_met_by_the_mean_of_the_models(noise, offset, steepness):
    outcomes = []
    for seed in range(40):
        expected, out_of_fold, (negative, positive) = study(seed, noise, offset, steepness)
        point, plain = expected.at(SPECIFICITY), np.quantile(out_of_fold[0], 0.9)
        specificity, sensitivity = np.mean(negative < point.value), np.mean(positive >= point.value)
        outcomes.append(
            {
                "specificity": specificity,
                "plain": np.mean(negative < plain),
                "surprise": sensitivity - point.sensitivity,
                "covered": point.sensitivity_ci[0] <= sensitivity <= point.sensitivity_ci[1],
                "sensitivity": np.mean(positive >= expected.at(SENSITIVITY).value),
            }
        )
    mean = pd.DataFrame(outcomes).mean()
    assert [mean["specificity"], mean["sensitivity"]] == pytest.approx([0.9, 0.9], abs=0.015)
    assert abs(mean["surprise"]) < 0.03 and mean["covered"] >= 0.85
    assert (mean["plain"] > 0.94) == (noise > 0)


def test_one_models_threshold_is_an_order_statistic_with_its_interval():
    scores = np.linspace(0.01, 0.99, 99)[:, None]
    draws = simulate_means(scores, np.full_like(scores, np.nan))
    point = ExpectedScores((draws, draws), (99, 99)).at(SPECIFICITY)
    assert point.value == pytest.approx(scores[89, 0], abs=1e-3)
    assert point.specificity_ci == pytest.approx(beta(90, 10).ppf([0.025, 0.975]), abs=0.01)


def test_tied_scores_exceed_the_rate_and_say_so():
    expected = ExpectedScores((np.zeros(100), np.ones(100)), (50, 50))
    for wanted_rate in (SPECIFICITY, SENSITIVITY):
        point = expected.at(wanted_rate)
        assert 0 < point.value <= 1 and (point.specificity, point.sensitivity) == (1, 1)


@pytest.mark.parametrize(("shift", "least", "most"), [(0, 0, 0.1), (0.2, 0.9, 1)])
def test_a_threshold_and_the_calibration_are_said_to_move_only_if_scores_do(shift, least, most):
    moved = []
    for seed in range(40):
        expected, _, new = study(seed, 1)
        rows = pd.DataFrame({"label": np.repeat([0, 1], 100), "score": np.r_[new[0][:100], new[1][:100]] + shift})
        rows = rows.assign(subject=range(200), fold=0)
        results = compare_with_external(BINARY, rows[:0], rows, {"": [Group(expected, rows)]})
        rates = [point[name] for point in results["thresholds"] for name in RATES]
        moved.append([differs(comparison) for comparison in (*rates, results["calibration"]["negative_mean"])])
    assert least <= np.mean(moved) <= most


@pytest.mark.parametrize("counts", [(3, 3), (30, 2), (10, 10), (30, 10)])
def test_a_small_test_of_like_people_seldom_shows_another_auc(counts):
    def drawn(rng, counts):
        labels = np.repeat([0, 1], counts)
        scores = expit(1.2 * labels + rng.normal(size=len(labels)))
        return pd.DataFrame({"label": labels, "score": scores, "subject": range(len(labels)), "fold": 0})

    rng = np.random.default_rng(0)
    moved = [
        differs(compare_with_external(BINARY, drawn(rng, (50, 50)), drawn(rng, counts), {"": []})["auc"])
        for _ in range(60)
    ]
    assert np.mean(moved) <= 0.15
