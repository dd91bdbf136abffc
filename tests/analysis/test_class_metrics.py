"""Metrics, predicted classes and fusion where there are several classes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import made_folds, write_lines
from scipy.special import softmax
from scipy.stats import beta
from sklearn import metrics as sk

import covidnet
from covidnet.analysis.score_tables import read_scores, write_scores
from covidnet.analysis.track_metrics import compare, metrics_by_track
from covidnet.targets import Multiclass, target_in_columns

NAMES = ("none", "mild", "CAS & DAS", "A+")


def learn_choice(rows, challenge=""):
    predictor = target_in_columns(rows.columns).learn_predictor(rows, challenge)
    return lambda scores: predictor(scores)["predicted"]


def table(labels, scores, names=NAMES, **columns):
    ids = [f"s{index:04}" for index in range(len(labels))]
    rows = pd.DataFrame({"id": ids, "subject": ids, "track": "t", "repeat": 0, "fold": 0})
    return rows.assign(label=np.array(names, object)[labels], **Multiclass(names).as_columns(scores), **columns)


def drawn(counts, strength, seed=0):
    """Labels, and scores that are the true chances if the classes were equally common."""
    rng, labels = np.random.default_rng(seed), np.repeat(range(len(counts)), counts)
    evidence = strength * np.eye(len(counts))[labels] + rng.normal(size=(len(labels), len(counts)))
    return labels, softmax(strength * evidence, 1) if np.any(strength) else softmax(evidence, 1)


def of_confusion(names, matrix):
    pairs = [(true, said) for (true, said), count in np.ndenumerate(matrix) for _ in range(count)]
    labels, predicted = np.array(pairs).T
    return table(labels, np.eye(len(names))[predicted], names, predicted=np.array(names)[predicted])


def test_the_metrics_are_scikit_learns():
    labels, scores = drawn([60, 40, 25, 15], 1.0)
    rows = table(labels, scores, fold=np.arange(len(labels)) % 5)
    metrics, predicted = metrics_by_track(rows, None)["t"], scores.argmax(1)
    by_fold = [sk.roc_auc_score(labels[k::5], scores[k::5], multi_class="ovr", average=None) for k in range(5)]
    assert metrics["auc"] == pytest.approx(np.mean(by_fold))
    assert [fold["auc"] for fold in metrics["folds"]] == pytest.approx(np.mean(by_fold, 1))
    assert metrics["auc_pooled"] == pytest.approx(sk.roc_auc_score(labels, scores, multi_class="ovr"))
    assert metrics["accuracy"] == pytest.approx(sk.accuracy_score(labels, predicted))
    assert metrics["balanced_accuracy"] == pytest.approx(sk.balanced_accuracy_score(labels, predicted))
    assert metrics["confusion"] == sk.confusion_matrix(labels, predicted).tolist()
    expected = (np.mean(by_fold, 0), *sk.precision_recall_fscore_support(labels, predicted))
    for name, values in zip(("auc", "precision", "recall", "f1", "samples"), expected, strict=True):
        assert [metrics["classes"][class_name][name] for class_name in NAMES] == pytest.approx(values)
    for part, name in [(metrics, "auc"), (metrics, "accuracy"), (metrics["classes"]["A+"], "recall")]:
        assert part[f"{name}_ci"][0] < part[name] < part[f"{name}_ci"][1]


def test_a_class_counts_in_the_folds_that_have_it_and_not_at_all_if_none_has():
    labels, scores = drawn([20, 20, 3, 0], 1.0)
    folds = np.where(labels == 2, 0, np.arange(len(labels)) % 2)
    metrics = metrics_by_track(table(labels, scores, fold=folds), None)["t"]
    aucs = [of_class["auc"] for of_class in metrics["classes"].values()]
    assert aucs[2] == pytest.approx(sk.roc_auc_score(labels[folds == 0] == 2, scores[folds == 0, 2]))
    assert aucs[3] is None and metrics["auc"] == pytest.approx(np.mean(aucs[:3]))


@pytest.mark.parametrize(
    ("challenge", "names", "matrix", "score"),
    [
        # Sensitivity (6 + 3) / 20 and specificity 8 / 10. The means are 0.625 and 0.576.
        ("SPRSound", ("Normal", "Wheeze", "Stridor"), [[8, 1, 1], [2, 6, 4], [1, 4, 3]], (0.625 + 0.576) / 2),
        # Poor recordings count in neither: 3 / 4 and 1 / 2. The means are 0.625 and 0.6.
        ("SPRSound", ("Normal", "Adventitious", "Poor Quality"), [[2, 1, 1], [1, 3, 0], [9, 9, 1]], 0.6125),
        ("SPRSound", ("Normal", "CAS"), [[0, 2], [2, 0]], 0),
        # Sensitivity (2 + 1 + 1) / 10 and specificity 9 / 10.
        (
            "ICBHI 2017",
            ("normal", "crackles", "wheezes", "both"),
            [[9, 1, 0, 0], [2, 2, 0, 0], [0, 0, 1, 2], [0, 1, 1, 1]],
            0.65,
        ),
        # (5 x 3 + 3 x 1 + 8) / (5 x 4 + 3 x 2 + 10)
        ("CirCor", ("Present", "Unknown", "Absent"), [[3, 0, 1], [0, 1, 1], [1, 1, 8]], 26 / 36),
    ],
)
def test_a_challenges_score_on_a_worked_example(challenge, names, matrix, score):
    metrics = metrics_by_track(of_confusion(names, np.array(matrix)), None, challenge=challenge)["t"]
    assert metrics["challenge_score"] == pytest.approx(score)
    assert metrics["challenge_score_ci"][0] <= score < metrics["challenge_score_ci"][1]


@pytest.mark.parametrize(("challenge", "score"), [("PhysioNet 2016", 0.625), ("SPRSound", 0.6125)])
def test_a_binary_challenge_goes_by_the_threshold_from_the_inner_scores(challenge, score):
    """At 0.7, the sensitivity is 3 / 4 and the specificity 1 / 2."""
    rows = pd.DataFrame({"id": list("abcdef"), "subject": list("abcdef"), "track": "t", "repeat": 0, "fold": 0})
    rows = rows.assign(label=[0, 0, 1, 1, 1, 1], score=[0.6, 0.9, 0.65, 0.8, 0.8, 0.8])
    inner = rows.assign(score=[0.6, 0.6, 0.8, 0.8, 0.8, 0.8])
    assert metrics_by_track(rows, inner, challenge=challenge)["t"]["challenge_score"] == pytest.approx(score)


@pytest.mark.slow
@pytest.mark.parametrize("counts", [[30, 25, 20, 15], [40, 13, 3, 2]])
def test_the_intervals_hold_the_truth_also_with_tiny_classes(counts):
    labels, scores = drawn([20000] * 4, 1.0, 999)
    truth = {
        "auc": sk.roc_auc_score(labels, scores, multi_class="ovr"),
        "balanced_accuracy": np.mean(scores.argmax(1) == labels),
    }
    trials = [metrics_by_track(table(*drawn(counts, 1.0, seed)), None)["t"] for seed in range(60)]
    for name, value in truth.items():
        assert (
            sum(trial[f"{name}_ci"][0] <= value <= trial[f"{name}_ci"][1] for trial in trials) >= 53
        )  # 57 are expected


def test_a_lone_person_who_is_found_leaves_room_for_the_next_to_be_missed():
    """Classes of 40, 40, 40 and 1 count as 16 / (3 / 40 + 1), or 15 subjects, whose Jeffreys interval is known."""
    confusion = np.diag([30, 30, 30, 1]) + 10 * np.eye(4, k=1, dtype=int)
    metrics = metrics_by_track(of_confusion(NAMES, confusion), None)["t"]
    value = metrics["balanced_accuracy"]
    assert metrics["balanced_accuracy_ci"] == pytest.approx(
        beta.ppf([0.025, 0.975], 15 * value + 0.5, 15.5 - 15 * value), abs=0.015
    )


@pytest.mark.parametrize(("challenge", "worth"), [("", [1 / 2000, 1 / 800, 1 / 7200]), ("CirCor", [5, 3, 1])])
def test_the_class_that_is_predicted_is_nearly_bayes_however_the_scores_are_bent(challenge, worth):
    names, counts = ("Present", "Unknown", "Absent"), np.array([2000, 800, 7200])
    labels, chances = drawn(counts, 1.2)
    bent = softmax(0.2 * np.log(chances) + [0, -1, 1], 1)
    choice = learn_choice(table(labels, bent, names), challenge)
    best = np.array(names)[(chances * counts * worth).argmax(1)]
    assert np.mean(choice(bent) == best) > 0.97 > 0.7 > np.mean(np.array(names)[bent.argmax(1)] == best)


def test_a_class_that_a_challenge_does_not_count_needs_odds_of_ten_to_one():
    labels, chances = drawn([3000, 3000, 3000], 1.2)
    choice = learn_choice(table(labels, chances, ("Normal", "Adventitious", "Poor Quality")), "SPRSound")
    assert choice(np.array([[0.12, 0.04, 0.84], [0.04, 0.06, 0.9]])) == ["Normal", "Poor Quality"]


def test_a_class_without_inner_samples_is_still_predicted_on_strong_evidence():
    choice = learn_choice(table(*drawn([30, 30, 30, 0], 2.0)))
    assert choice(np.array([[0.01, 0.01, 0.01, 0.97], [0.01, 0.97, 0.01, 0.01]])) == ["A+", "mild"]


def test_a_score_file_is_read_back_and_takes_labels_from_elsewhere(cli):
    labels, scores = drawn([8, 8, 8, 8], 1.0)
    rows = table(labels, scores, predicted="mild")
    write_scores(path := write_lines("scores.csv"), rows)
    pd.testing.assert_frame_equal(read_scores(path)[rows.columns], rows, check_dtype=False)
    bare = rows.drop(columns=["label", "predicted"]).rename(columns=str.capitalize)
    bare.to_csv("bare.csv", sep="\t", index=False)
    write_lines(
        "labels.csv",
        "id,label",
        *(f"{id},{label.upper()}" for id, label in zip(rows["id"], rows["label"], strict=True)),
    )
    assert covidnet.score("bare.csv", "labels.csv")["tracks"]["t"]["accuracy"] == np.mean(scores.argmax(1) == labels)
    assert "Confusion matrix" in cli("score", "scores.csv")[1]
    write_lines("labels.csv", Path("labels.csv").read_text() + "other,not trained on")
    assert covidnet.score("bare.csv", "labels.csv")["tracks"]["t"]["samples"] == 32
    rows.assign(predicted="NA").to_csv("blank.csv", index=False)
    assert "row 2: no class is predicted" in cli("score", "blank.csv")[2]
    rows.assign(**{"score:mild": 0}).to_csv("bent.csv", index=False)
    assert "do not add up to 1" in cli("score", "bent.csv")[2]
    rows.assign(label="severe").to_csv("other.csv", index=False)
    with pytest.raises(covidnet.CovidnetError, match="row 2: 'severe' is none of the classes"):
        covidnet.score("other.csv")


def test_score_files_are_fused_by_the_classes_names_in_any_order():
    (labels, first), (_, second) = (drawn([10] * 4, 1.0, seed) for seed in (0, 1))
    folds = {id: fold.number for fold in made_folds(labels) for id in fold.scored}
    one, other = (table(labels, scores).assign(fold=lambda rows: rows["id"].map(folds)) for scores in (first, second))
    one.to_csv("one.csv", index=False)
    other[other.columns[::-1]].drop(columns="label").to_csv("other.csv", index=False)
    fused = covidnet.fuse(["one.csv", "other.csv"], "fused")
    rows = fused.scores.sort_values("id")
    np.testing.assert_allclose(Multiclass(NAMES).scores_in(rows), (first + second) / 2, atol=1e-8)
    assert rows["label"].tolist() == one["label"].tolist()
    aucs = [metrics_by_track(scores, None)["t"]["auc"] for scores in (one, other, rows)]
    assert [row["auc"] for row in fused.metrics["combinations"]["t"][:3]] == pytest.approx(aucs)
    assert compare(one, other[other.columns[::-1]])["difference"] == pytest.approx(aucs[0] - aucs[1])
    one.drop(columns="score:A+").query("label != 'A+'").to_csv("fewer.csv", index=False)
    with pytest.raises(covidnet.CovidnetError, match=r"one has the classes none, mild, CAS & DAS, A\+, and fewer has"):
        covidnet.fuse(["one.csv", "fewer.csv"], "refused")
