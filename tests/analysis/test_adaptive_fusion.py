"""On normal scores, whose true AUC under any weights has a closed form."""

import numpy as np
import pytest
from scipy.special import expit, ndtr, ndtri

from covidnet.stats.adaptive_weights import adaptive_weights
from covidnet.stats.fusion_rules import learn_adaptive

LABELS = np.repeat([0, 1], [51, 13])


def made_logits(aucs, correlation, rng, labels=LABELS):
    common, separate = rng.normal(size=(len(labels), 1)), rng.normal(size=(len(labels), len(aucs)))
    return correlation**0.5 * common + (1 - correlation) ** 0.5 * separate + labels[:, None] * 2**0.5 * ndtri(aucs)


def true_auc(weights, aucs, correlation):
    variance = correlation * np.sum(weights) ** 2 + (1 - correlation) * np.sum(np.square(weights))
    return ndtr(np.dot(weights, ndtri(aucs)) / variance**0.5)


def expected_auc(aucs, correlation):
    rng = np.random.default_rng(0)
    draws = (adaptive_weights(made_logits(aucs, correlation, rng), LABELS) for _ in range(200))
    return np.mean([true_auc(weights, aucs, correlation) for weights in draws])


@pytest.mark.parametrize("aucs", [[0.96, 0.85, 0.79], [0.95, 0.6], [0.93, 0.5, 0.5, 0.5], [0.97, 0.1, 0.6]])
def test_it_comes_near_a_member_that_is_far_ahead(aucs):
    assert true_auc(np.ones(len(aucs)), aucs, 0.4) < aucs[0] - 0.02
    assert expected_auc(aucs, 0.4) > aucs[0] - 0.01


@pytest.mark.parametrize(("aucs", "correlation"), [([0.72] * 3, 0.5), ([0.75] * 4, 0), ([0.9, 0.88], 0.8)])
def test_it_keeps_up_with_the_mean_of_like_members(aucs, correlation):
    assert expected_auc(aucs, correlation) > true_auc(np.ones(len(aucs)), aucs, correlation) - 0.005


def test_an_overconfident_member_has_no_more_say():
    labels = np.arange(4000) % 2
    logits = made_logits([0.7, 0.7], 0.3, np.random.default_rng(0), labels) * [1, 3]
    assert adaptive_weights(logits, labels) == pytest.approx([0.75, 0.25], abs=0.02)


def test_too_few_subjects_give_the_mean():
    logits = made_logits([0.99, 0.5], 0, np.random.default_rng(0))
    assert adaptive_weights(logits, LABELS)[0] > 0.8
    assert adaptive_weights(logits[:53], LABELS[:53]).tolist() == [0.5, 0.5]
    assert adaptive_weights(logits, LABELS, independent_share=0.1).tolist() == [0.5, 0.5]
    assert adaptive_weights(logits[:0], LABELS[:0]).tolist() == [0.5, 0.5]


def test_constant_and_repeated_members_give_sound_weights():
    logits = made_logits([0.9], 0, np.random.default_rng(0))
    for table in (np.hstack((logits, logits)), np.hstack((logits, 0 * logits)), np.c_[LABELS, LABELS, logits]):
        weights = adaptive_weights(table, LABELS)
        assert weights.sum() == pytest.approx(1) and weights.min() >= 0 and weights[0] > 0.1


def test_it_finds_the_system_and_the_track_though_modalities_are_missing():
    rng, labels = np.random.default_rng(0), np.arange(400) % 2
    members = [("good", "cough"), ("good", "speech"), ("poor", "cough"), ("poor", "speech")]
    scores = expit(made_logits([0.97, 0.5, 0.5, 0.5], 0, rng, labels))
    scores[:100, [1, 3]] = scores[100:150, [0, 2]] = np.nan
    rule = learn_adaptive(members, scores, labels, 400)
    assert rule.weights[0] > 0.85 and sum(rule.weights) == pytest.approx(1) and np.isfinite(rule(scores)).all()


def test_a_track_leans_on_the_others_unless_its_own_scores_disagree():
    members = [(system, track) for system in "ab" for track in ("cough", "speech", "breathing")]

    def weight_of_a(aucs):
        rng = np.random.default_rng(0)
        rules = (learn_adaptive(members, expit(made_logits(aucs, 0, rng)), LABELS, 64, "cough") for _ in range(50))
        return np.mean([rule.weights[0] for rule in rules])

    assert weight_of_a([0.8] * 6) == pytest.approx(0.5, abs=0.05)
    assert weight_of_a([0.8, 0.97, 0.97, 0.8, 0.5, 0.5]) > 0.65
    assert weight_of_a([0.5, 0.97, 0.97, 0.97, 0.5, 0.5]) < 0.1
