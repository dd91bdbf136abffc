"""Calibration, against the closed forms of made-up scores whose laws are known."""

import numpy as np
import pandas as pd
import pytest
from helpers import made_folds, score_tables
from scipy.special import expit, logit, softmax

import covidnet
from covidnet.analysis.calibration import is_off, judge, judge_on_folds
from covidnet.cli.options import parse_prevalence
from covidnet.stats.calibration import calibration_error
from covidnet.targets import BINARY, target_of_classes
from covidnet.targets.probabilities import Calibrated

CLASSES = target_of_classes(["a", "b", "c"], "multiclass")


def learn(target, labels, scores):
    return Calibrated.learn(target, labels, scores, np.arange(len(labels)))


def timid_scores(labels, rng):
    """Their log-odds are a fifth of the true log-likelihood ratio, less a half."""
    return expit(rng.normal(4.0 * labels - 2, np.sqrt(4.0)) / 5 - 0.5)


@pytest.mark.parametrize("prevalence", [0.02, 0.3, 0.8])
def test_yes_or_no_gets_bayes_posterior_at_any_prevalence(prevalence):
    rng = np.random.default_rng(0)
    labels = (rng.random(200_000) < 0.2).astype(int)
    scores = np.linspace(0.2, 0.6, 9)
    found = learn(BINARY, labels, timid_scores(labels, rng)).at(prevalence)(scores[:, None])[:, 0]
    np.testing.assert_allclose(found, expit(5 * (logit(scores) + 0.5) + logit(prevalence)), atol=0.03)


def test_classes_get_bayes_posterior_under_other_shares():
    rng = np.random.default_rng(0)
    labels = rng.choice(3, 20000, p=[0.7, 0.2, 0.1])
    evidence = 1.5 * (rng.normal(size=(len(labels), 3)) + 1.5 * np.eye(3)[labels])  # each class's log-likelihood
    scores = softmax(evidence / 3 + [1, 0, -1], 1)
    calibrated = learn(CLASSES, labels, scores)
    found = calibrated.at({"A": 0.1, "c": 0.5})(scores[:200])
    np.testing.assert_allclose(found, softmax(evidence[:200] + np.log([0.1, 0.4, 0.5]), 1), atol=0.04)
    in_turn = calibrated.at(0.4)(scores[:200])[:, 2]
    np.testing.assert_allclose(in_turn, softmax(evidence[:200] + np.log([4.2 / 9, 1.2 / 9, 0.4]), 1)[:, 2], atol=0.04)


def test_grades_get_bayes_posterior():
    rng = np.random.default_rng(0)
    labels = rng.choice(3, 20000, p=[0.5, 0.3, 0.2])
    scores = np.linspace(1, 3, 9)[:, None]
    calibrated = learn(target_of_classes(["1", "2", "3"], "ordinal"), labels, rng.normal(labels + 1, 0.7))
    expected = softmax(-((scores - [1, 2, 3]) ** 2) / 0.98 + np.log([0.2, 0.2, 0.6]), 1)
    np.testing.assert_allclose(calibrated.at({"1": 0.2, "2": 0.2})(scores), expected, atol=0.03)


def test_a_label_learns_nothing_from_samples_for_which_it_is_unknown():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 2, (400, 2))
    scores = timid_scores(labels, rng)
    labels[:100, 0] = -1
    both = learn(target_of_classes(["x", "y"], "multilabel"), labels, scores).at({"x": 0.1, "y": 0.3})(scores)
    alone = learn(BINARY, labels[100:, 0], scores[100:, 0]).at(0.1)(scores[:, :1])
    np.testing.assert_allclose(both[:, :1], alone)


def test_a_few_people_never_make_it_certain_however_many_recordings_they_give():
    labels = np.repeat([0, 0, 0, 1, 1, 1], 50)
    calibrated = Calibrated.learn(BINARY, labels, 0.1 + 0.8 * labels, np.arange(300) // 50)
    assert calibrated.at(0.5)(np.array([[0.1], [0.9]]))[:, 0] == pytest.approx([1 / 5, 4 / 5], abs=0.01)


def test_the_error_is_the_mean_gap_over_the_bins():
    assert calibration_error(np.array([0, 0, 0, 1, 1]), np.array([0.15, 0.15, 0.15, 0.15, 0.95])) == pytest.approx(0.09)


def test_a_fold_is_calibrated_on_its_inner_scores_alone():
    rng = np.random.default_rng(0)
    labels = (rng.random(4000) < 0.2).astype(int)
    scored, inner = score_tables(labels, made_folds(labels), lambda _, rows: timid_scores(labels[rows], rng))
    judged = judge_on_folds(BINARY, scored, inner)
    assert judged["error"] < 0.025 and judged["error_of_scores"] > 0.15 and not is_off(judged)
    assert is_off(judge_on_folds(BINARY, scored.assign(score=scored["score"] + 0.15), inner))


def test_right_probabilities_are_seldom_called_off_in_a_small_test():
    rng = np.random.default_rng(0)
    labels = (rng.random(20000) < 0.3).astype(int)
    calibrated = learn(BINARY, labels, timid_scores(labels, rng))
    verdicts = []
    for few in np.split(labels[:1800], 30):
        rows = pd.DataFrame({"subject": range(60), "label": few, "score": timid_scores(few, rng)})
        verdicts.append(is_off(judge(BINARY, [(calibrated.among(few), rows)])))
    assert sum(verdicts) <= 3


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2%", 0.02),
        (" 0.3", 0.3),
        ("a=5%, b = 0.1", {"a": 0.05, "b": 0.1}),
        ("mild, early=5%,2=0.1,3=0.2", {"mild, early": 0.05, "2": 0.1, "3": 0.2}),
    ],
)
def test_a_prevalence_as_it_is_typed(text, expected):
    assert parse_prevalence(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5", "between 0 and 1"),
        ("often", "expected a share"),
        ("a=1%,a=2%", "once"),
        ("a=1%", "shares of b, c too"),
        ("a=1%,d=1%", "no 'd'"),
        ("a=60%,b=40%", "nothing for c"),
        ("a=10%,b=10%,c=10%", "add up to 1"),
    ],
)
def test_a_wrong_prevalence_is_named(text, message):
    with pytest.raises(covidnet.CovidnetError, match=message):
        learn(CLASSES, np.arange(3), np.eye(3)).at(parse_prevalence(text))
