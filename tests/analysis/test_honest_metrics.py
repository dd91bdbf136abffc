"""Few people, tied scores and failed models."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import train_unreported, write_lines, write_sound
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

import covidnet
from covidnet.analysis.audit import audit
from covidnet.corpus.splits import Fold
from covidnet.report.audit_verdict import verdict
from covidnet.stats.class_bootstrap import ClassResamples
from covidnet.stats.mean_of_models import simulate_means
from covidnet.stats.metrics import best_threshold
from covidnet.stats.operating_points import ExpectedScores, WantedRate

pytestmark = pytest.mark.slow

QUICK = ["audio.sample_rate=16000", "model.C=1", "model.gamma=1"]


def people(negatives, positives):
    labels = np.repeat([0, 1], [negatives, positives])
    return pd.DataFrame({"id": range(len(labels)), "subject": range(len(labels)), "label": labels, "fold": 0})


@pytest.mark.parametrize("counts", [(2, 2), (5, 5), (30, 3), (20, 20)])
@pytest.mark.parametrize("truth", [0.5, 0.8, 0.97])
def test_an_interval_covers_the_truth_with_few_people_or_no_mistakes(counts, truth):
    rng, rows, covered = np.random.default_rng(0), people(*counts), []
    resamples = ClassResamples(rows, 200)
    for _ in range(200):
        scores = rng.normal(size=len(rows)) + 2**0.5 * norm.ppf(truth) * rows["label"]
        draws = resamples.auc(rows.assign(score=scores))
        low, high = resamples.estimate("auc", draws)["auc_ci"]
        covered.append(low <= truth <= high)
    assert np.mean(covered) >= 0.92


def test_no_metric_of_a_perfect_result_is_certain():
    people(30, 20).eval("score = 0.1 + 0.8 * label").to_csv("scores.csv", index=False)
    metrics = covidnet.score("scores.csv")["tracks"]["audio"]
    decided = metrics["at_threshold"]
    # The exact one-sided binomial limits for no mistake among 20, and among 30.
    assert decided["recall_ci"] == pytest.approx([0.8609, 1], abs=1e-4)
    low = metrics["auc_ci"][0]  # where Hanley and McNeil's standard error, as Newcombe has it, reaches 1
    error = (low * (1 - low) * (1 + 24 * (1 - low) / (2 - low) + 24 * low / (1 + low)) / 600) ** 0.5
    assert 0.8 < low < 0.95 and low + 1.96 * error == pytest.approx(1, abs=1e-3)
    assert decided["specificity_ci"] == pytest.approx([0.9050, 1], abs=1e-4)
    assert decided["predictive_values"][0]["ppv_ci"][0] < 0.1
    for part in (metrics, decided, *decided["predictive_values"]):
        assert all(interval[0] < interval[1] for name, interval in part.items() if name.endswith("_ci"))


def test_four_people_show_no_difference_between_two_systems():
    rows = people(2, 2)
    resamples = ClassResamples(rows)
    right, wrong = (resamples.auc(rows.assign(score=sign * rows["label"])) for sign in (1, -1))
    paired = resamples.paired_difference(right, wrong)
    assert paired["difference"] == 1 and paired["difference_ci"][0] < 0 and paired["p"] > 1 / 6  # of six orders


def test_a_small_fixed_split_says_how_many_it_scored_and_is_not_called_cross_validated(cli, corpus, other_corpus):
    table = pd.read_csv(corpus).assign(split=["test"] * 4 + ["train"] * 27)
    table.assign(path=[corpus.parent / path for path in table["path"]]).to_csv("m.csv", index=False)
    _, output, errors = cli("train", "--config", "mfcc_pca_svm", "--data", "m.csv", "--out", "run", *QUICK)
    page = covidnet.Run("run").report.read_text()
    for text in (output, page):
        assert "The AUC is 1.000 (0.386 to 1.000), from 4 subjects who were scored, 2 of them positive" in text
    assert "31 samples" in errors and "scores 4 of the samples" in errors and 'class="box alarm"' in page
    output = cli("evaluate", "run", other_corpus, "--out", "tested")[1]
    assert "own test set" in output and "ross-validat" not in output + covidnet.Run("tested").report.read_text()


@pytest.mark.parametrize(
    ("signal", "said"), [(-1, "is worse than guessing"), (0, "is no better than guessing"), (1, None)]
)
def test_a_failed_system_is_called_that(cli, signal, said):
    rows = people(100, 100)
    for name in "ab":
        rows.assign(score=norm.cdf(np.tile(np.linspace(-2, 2, 100), 2) + signal * rows["label"])).to_csv(f"{name}.csv")
    output, page = cli("fuse", "a.csv", "b.csv", "--out", "run")[1], covidnet.Run("run").report.read_text()
    for text in (output, page, cli("score", "a.csv")[1]):
        assert re.findall(r"This system ([\w ]+)", text) == ([said] if said else [])
    assert ('class="box alarm"' in page) == bool(said)


def test_the_verdict_advises_on_the_shortcut_that_matters_most_and_calls_harm_harm():
    def shortcut(name, auc):
        return {"name": name, "group": "metadata", "columns": [name], "auc": auc, "flagged": True, "near_perfect": 0}

    def match(name, auc):
        counts = {"samples": 90, "of": 100, "confounder_auc": 0.5}
        return counts | {"on": name, "why": "flagged", "auc": auc, "auc_ci": [auc - 0.09, auc + 0.11]}

    shortcuts, matched = [shortcut("site", 0.8), shortcut("age", 0.7)], [match("site", 0.7), match("age", 0.37)]
    on_shortcuts, on_matching = verdict(
        {"auc": 0.8, "shortcuts": shortcuts, "matched": matched, "added_value": None}, None
    )
    assert on_shortcuts.endswith("training.balance_on=age.") and "age matters most" in on_matching
    assert on_matching.endswith("0.37 (0.28 to 0.48), which is worse than guessing.")


def test_a_subgroups_folds_count_by_their_pairs():
    rows = pd.concat([people(20, 20), people(20, 1).assign(fold=1)], ignore_index=True)
    ids, rng = rows.index.astype(str), np.random.default_rng(0)
    rows = rows.assign(id=ids, subject=ids, track="t", repeat=0, score=rng.random(61))
    rows.loc[60, "score"] = 1.0
    others = rows.assign(id="o" + ids, subject="o" + ids)
    both = pd.concat([rows, others], ignore_index=True)
    samples = pd.DataFrame({"label": both["label"].astype(str), "gender": ["f"] * 61 + ["m"] * 61}).set_index(
        both["id"]
    )
    folds = [Fold(k, 0, list(both["id"][both["fold"] != k]), [], []) for k in (0, 1)]
    group = audit(both, None, samples, folds)["tracks"]["t"]["subgroups"][0]
    assert group["auc"] == pytest.approx((400 * roc_auc_score(rows["label"][:40], rows["score"][:40]) + 20) / 420)


@pytest.mark.parametrize(
    "wanted_rate", [WantedRate(name, rate) for name in ("specificity", "sensitivity") for rate in (0.7, 0.9)]
)
@pytest.mark.parametrize("models", [1, 5])
def test_a_promised_rate_holds_where_scores_tie(wanted_rate, models):
    """Votes of five neighbours. They are stored with nine digits, and new ones are float32."""
    rng, errors = np.random.default_rng(0), []

    def votes(label, count):
        chances = rng.beta(2 + 2 * label, 4 - 2 * label, (count, 1))
        return ((rng.binomial(5, chances) * np.ones(models)) / 5).astype(np.float32)

    for _ in range(20):
        stored = [np.vectorize(lambda score: float(f"{score:.9g}"))(votes(label, 60)) for label in (0, 1)]
        is_scored = np.arange(60)[:, None] % models == np.arange(models)
        draws = [
            simulate_means(np.where(is_scored, scores, np.nan), np.where(is_scored, np.nan, scores))
            for scores in stored
        ]
        point = ExpectedScores(tuple(draws), (60, 60)).at(wanted_rate)
        new = votes(wanted_rate.label, 4000).mean(1)
        for scores in (new, new.astype(float), new.round(3).astype(float).round(3)):
            assert np.array_equal(scores >= point.value, new.astype(float).round(5) >= point.value)
        assert getattr(point, wanted_rate.name) >= wanted_rate.rate
        errors.append(np.mean((new >= point.value) == wanted_rate.label) - getattr(point, wanted_rate.name))
    assert np.mean(errors) > -0.03


def test_no_threshold_lies_within_a_tie():
    scores = np.array([0.2, 0.6, 0.6, np.float32(0.6), np.float32(0.6), 0.8], dtype=float)
    assert best_threshold(np.array([0, 0, 0, 1, 1, 1]), scores) in (pytest.approx(0.4), pytest.approx(0.7))


def test_the_printed_rule_is_the_one_applied(cli):
    rows = [f"{write_sound(f'{i}.wav', i % 2 and i % 3)},{i % 2}" for i in range(60)]
    keys = ["model.name=knn", "model.k=5", "model.weights=uniform", "audio.sample_rate=16000", "data.folds=2"]
    train_unreported("mfcc_pca_svm", write_lines("m.csv", "path,label", *rows), "run", overrides=keys)
    for flag in ("--sensitivity", "--specificity"):
        errors = cli("predict", "run", "m.csv", flag, 0.8, "--out", "decided.csv", "--fold", 0)[2]
        printed = float(re.search(r"a score of (\S+) or more", errors)[1])
        decided = pd.read_csv("decided.csv").query("usable == 1")
        assert decided["score"].nunique() <= 6 and len(decided) > 25
        for scores in (decided["score"], decided["score"].round(1)):
            assert decided["decision"].tolist() == (scores >= printed).astype(int).tolist()
