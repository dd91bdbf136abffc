import numpy as np
import pandas as pd
import pytest
from helpers import by_key, made_folds, score_tables

from covidnet import CovidnetError
from covidnet.analysis.alignment import SystemScores, align
from covidnet.analysis.fusion import combinations, fuse_aligned
from covidnet.corpus.splits import Fold
from covidnet.report.fusion_remarks import describe_uneven_spread
from covidnet.stats.fusion_rules import expit, learn
from covidnet.stats.metrics import auc

LABELS = np.arange(200) % 2
FOLDS = made_folds(LABELS)


def system(name, strength, seed, track="cough"):
    scores = expit(np.random.default_rng(seed).normal(size=200) + strength * LABELS)
    return SystemScores(name, *score_tables(LABELS, FOLDS, lambda _, rows: scores[rows], track))


def mean_auc(rows):
    return np.mean([auc(part["label"], part["score"]) for _, part in rows.groupby("fold")])


@pytest.mark.parametrize(
    ("method", "weights", "expected"),
    [
        ("mean", [1, 1], 0.7),
        ("weighted", [3, 1], 0.6),
        ("logit", [1, 1], 0.75),
        ("unanimous", [1, 1], 0.5),
        ("rank", [1, 1], 0.625),
    ],
)
def test_fixed_rules_by_hand(method, weights, expected):
    reference = np.array([[0.1, 0.7], [0.5, 0.8], [0.6, 0.9]])
    assert learn(method, weights, reference, np.array([0, 1, 1]))(np.array([[0.5, 0.9]])) == pytest.approx([expected])


@pytest.mark.parametrize("method", ["stacking", "adaptive", "best", "rank"])
def test_a_folds_rule_depends_on_no_out_of_fold_score(method):
    systems = [system("a", 2, 0), system("b", 0, 1)]
    before = fuse_aligned(align(systems, False), method, {}).rules
    for member in systems:
        member.scores["score"] = 1 - member.scores["score"]
    assert fuse_aligned(align(systems, False), method, {}).rules == before


@pytest.mark.parametrize("method", ["stacking", "adaptive", "best"])
def test_learned_fusion_leans_on_the_good_system(method):
    aligned = align([system("good", 2, 0), *(system(f"noise{i}", 0, i) for i in (1, 2, 3))], False)
    assert (
        mean_auc(fuse_aligned(aligned, method, {}).scores) > mean_auc(fuse_aligned(aligned, "mean", {}).scores) + 0.05
    )


@pytest.mark.slow
def test_twenty_models_trained_on_noise_stay_at_chance():
    aucs = []
    for seed in range(8):
        systems = []
        for index, noise in enumerate(np.random.default_rng(seed).normal(size=(20, 200, 30))):

            def nearest_mean(fitted, rows, noise=noise):
                return expit(noise[rows] @ (noise[fitted].T @ (LABELS[fitted] - 0.5)) / 20)

            systems.append(SystemScores(f"n{index}", *score_tables(LABELS, FOLDS, nearest_mean)))
        aligned = align(systems, False)
        fused = [fuse_aligned(aligned, method, {}) for method in ("stacking", "best", "adaptive")]
        aucs.append([mean_auc(table) for fusion in fused for table in (fusion.scores, fusion.inner)])
    assert np.abs(np.mean(aucs, 0) - 0.5).max() < 0.05


def test_the_table_of_combinations():
    systems = [system("a", 1.5, 0), system("b", 1, 1), system("c", -1, 2)]
    rows = combinations(align(systems, False))["cough"]
    assert [row["kind"] for row in rows] == ["single"] * 3 + ["combination"] * 2 + ["chosen"]
    assert rows[0]["difference"] == 0 and "a + b" in rows[3]["name"]
    pair = systems[0].scores.assign(score=systems[0].scores["score"] + systems[1].scores["score"])
    assert rows[3]["difference"] == pytest.approx(mean_auc(pair) - mean_auc(systems[0].scores))


def test_modalities_count_alike_and_may_be_missing():
    a, b, speech = system("a", 1, 0), system("b", 1, 1), system("s", 1, 2, "speech")
    speech.scores = speech.scores[1:]
    fused = by_key(fuse_aligned(align([a, b, speech], False), "mean", {}).scores)
    coughs = (by_key(a.scores)["cough"] + by_key(b.scores)["cough"]) / 2
    np.testing.assert_allclose(
        fused["fusion"],
        pd.concat([coughs, by_key(speech.scores)["speech"]], axis=1).mean(axis=1).sort_index(),
    )


@pytest.mark.parametrize(
    ("column", "message"),
    [("label", "differ in their label"), ("fold", "differ in their fold"), ("id", "of a are missing")],
)
def test_disagreement_is_refused_or_left_out(column, message):
    a, b = system("a", 1, 0), system("b", 1, 1)
    first = b.scores["id"][0]
    b.scores.loc[:1, column] = {"label": 1 - b.scores["label"][:2], "fold": 3, "id": ["x", "y"]}[column]
    with pytest.raises(CovidnetError, match=f"2 ids .*{message}.*{first}.*--shared"):
        align([a, b], False)
    assert len(align([a, b], True).scored) == 198


def test_nothing_is_learned_from_different_inner_splits():
    a, b = system("a", 1, 0), system("b", 1, 1)
    others = [Fold(fold.number, 0, fold.fit[25:] + fold.inner, fold.fit[:25], fold.scored) for fold in FOLDS]
    b.inner = score_tables(LABELS, others, lambda _, rows: np.full(len(rows), 0.5))[1]
    aligned = align([a, b], False)
    assert len(fuse_aligned(aligned, "mean", {}).scores) == 200 and combinations(aligned)
    with pytest.raises(CovidnetError, match="different inner splits"):
        fuse_aligned(aligned, "stacking", {})


@pytest.mark.parametrize(
    ("squeeze", "method", "weights", "warns"),
    [
        (0.1, "mean", {}, True),
        (0.5, "mean", {}, False),
        (0.1, "rank", {}, False),
        (0.1, "weighted", {"b": 10}, False),
        (1.0, "weighted", {"b": 10}, False),
    ],
)
def test_a_mean_of_very_unlike_spreads_is_warned_of(squeeze, method, weights, warns):
    a, b = system("a", 1, 0), system("b", 1, 1)
    b.scores["score"] = 0.5 + squeeze * (b.scores["score"] - 0.5)
    spreads = fuse_aligned(align([a, b], False), method, weights).uneven_spreads
    warnings = [describe_uneven_spread(spread) for spread in spreads]
    assert len(warnings) == warns and all(word in text for text in warnings for word in ("a/cough", "rank", "logit"))
