"""Made-up corpora whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from helpers import made_folds, score_tables
from scipy.stats import norm
from sklearn.ensemble import ExtraTreesRegressor

from covidnet.analysis.audit import audit
from covidnet.analysis.audit.columns import encode
from covidnet.analysis.audit.independence import _extra_trees, independence_test
from covidnet.report.summary import with_verdict
from covidnet.stats.class_bootstrap import ClassResamples
from covidnet.stats.fusion_rules import expit
from covidnet.targets import BINARY

pytestmark = pytest.mark.slow

COUNT = 400
LABELS = np.arange(COUNT) % 2
FOLDS = made_folds(LABELS)


def made_tables(logits, columns, labels):
    """Gives the scores, the inner scores, the samples and the folds."""
    ids = [f"s{index:04}" for index in range(len(labels))]
    folds = made_folds(labels)
    samples = pd.DataFrame({"label": labels, "cough:sound": "x", **columns}, ids).astype(str)
    return *score_tables(labels, folds, lambda _, rows: expit(logits[rows])), samples, folds


def audited(logits, columns, labels=LABELS, added_value=False, **settings):
    """Without inner scores the audit does not ask what the audio adds, which is half of its work."""
    scores, inner, samples, folds = made_tables(logits, columns, labels)
    results = audit(scores, inner if added_value else None, samples, folds, **settings)
    verdict = with_verdict(results, BINARY, balanced_on=(), is_external=False)["verdict"]
    return results["tracks"]["cough"] | {"verdict": " ".join(verdict)}


def flagged(result):
    return [shortcut["name"] for shortcut in result["shortcuts"] if shortcut["flagged"]]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", ["cough:duration", "cough:level_db", "age", "site", "record_date", "anything"])
def test_a_label_carried_only_by_a_confounder_is_flagged_and_matched_away(rng, name):
    confounder = rng.normal(size=COUNT) + 1.4 * LABELS
    confounder = (confounder > 0.7) * 2 if name == "site" else confounder
    cells = np.datetime64("2021-01-01") + (confounder * 60).astype(int) if name == "record_date" else confounder
    logits = confounder + 0.3 * rng.normal(size=COUNT)
    result = audited(logits, {name: cells, "gender": rng.integers(2, size=COUNT)}, added_value=True)
    match, short = result["matched"][0], name.removeprefix("cough:")
    assert result["auc"] > 0.72 and short in flagged(result) and short in result["verdict"]
    assert match["on"] == short and match["auc_ci"][0] < 0.5 < match["auc_ci"][1] and abs(match["auc"] - 0.5) < 0.08
    assert abs(match["confounder_auc"] - 0.5) < 0.03
    assert "not shown to add" in result["verdict"]


def test_a_sound_that_one_class_mostly_lacks_is_named(rng):
    def verdict(chance_of_lacking):
        lacks = rng.random(COUNT) < chance_of_lacking
        scores, _, samples, folds = made_tables(np.zeros(COUNT), {"speech:sound": np.where(lacks, "", "x")}, LABELS)
        results = audit(pd.concat([scores, scores.assign(track="fusion")], ignore_index=True), None, samples, folds)
        return " ".join(with_verdict(results, BINARY, balanced_on=(), is_external=False)["verdict"])

    assert "100% of positive samples lack speech, against 0% of" in verdict(LABELS)
    assert "lack speech" not in verdict(0.3)


def test_a_true_signal_survives_and_false_alarms_stay_within_one_in_twenty():
    results = [
        audited(
            rng.normal(size=COUNT) + 1.5 * LABELS,
            {"cough:duration": rng.random(COUNT), "age": rng.integers(18, 80, COUNT)},
            added_value=True,
        )
        for rng in map(np.random.default_rng, range(20))
    ]
    assert sum(bool(flagged(result)) for result in results) <= 1
    assert all(result["added_value"]["difference_ci"][0] > 0.1 for result in results)
    assert all("The audio adds to the shortcuts" in result["verdict"] for result in results)
    assert abs(np.mean([match["auc"] - result["auc"] for result in results for match in result["matched"]])) < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_thirty_columns_of_noise_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    columns = {f"c{i}": rng.normal(size=COUNT) if i % 2 else rng.integers(2 + i, size=COUNT) for i in range(30)}
    result = audited(rng.normal(size=COUNT), columns)
    assert len(result["shortcuts"]) == 30 and not flagged(result)


def test_weak_symptoms_add_up(rng):
    symptoms = {
        name: rng.random(COUNT) < 0.4 + 0.2 * LABELS for name in ("fever", "cough", "cold", "fatigue", "headache")
    }
    best, second, *_ = audited(rng.normal(size=COUNT), symptoms)["shortcuts"]
    assert best["name"] == "symptoms" and best["flagged"] and best["auc"] > second["auc"] + 0.05


def test_a_column_that_restates_the_label_is_warned_of_unless_set_apart(rng):
    logits, columns = rng.normal(size=COUNT), {"pcr": LABELS, "site": rng.random(COUNT) < 0.25 + 0.5 * LABELS}
    result = audited(logits, columns)
    assert "pcr nearly gives the label away" in result["verdict"]
    assert [(match["on"], match["auc"] is None) for match in result["matched"]] == [
        ("pcr", True),
        ("site", False),
    ]
    assert flagged(audited(logits, columns, set_apart=["PCR"])) == ["site"]


def test_named_columns_and_subgroups_against_a_count_by_hand(rng):
    logits = rng.normal(size=COUNT) + LABELS
    gender = np.where(np.arange(COUNT) < 6, "x", rng.choice(["f", "m"], COUNT))
    result = audited(logits, {"gender": gender}, match=["Gender"])
    scored = [[int(id[1:]) for id in fold.scored] for fold in FOLDS]
    wins = [
        logits[p] > logits[n]
        for rows in scored
        for p in rows
        for n in rows
        if LABELS[p] > LABELS[n] and gender[p] == gender[n]
    ]
    assert result["matched"][0]["auc"] == pytest.approx(np.mean(wins))
    assert [(group["value"], group["too_small"]) for group in result["subgroups"]] == [
        ("f", False),
        ("m", False),
        ("x", True),
    ]


@pytest.mark.parametrize("kind", ["line", "step", "interaction", "sum of many", "sixty sites"])
def test_a_sharper_reading_of_the_shortcuts_does_not_add_to_them(kind):
    false_alarms = 0
    for rng in map(np.random.default_rng, range(10)):
        numbers, gender = rng.normal(size=(6, 245)), rng.integers(2, size=245)
        sites = rng.integers(60, size=245)
        if kind != "sixty sites":
            sites[:] = 0
        logits = {
            "sixty sites": 2 * rng.normal(size=60)[sites],
            "line": 1.5 * numbers[0],
            "step": 3 * np.sign(numbers[0] - 0.3),
            "interaction": 2 * numbers[0] * (2 * gender - 1),
            "sum of many": 0.8 * numbers.sum(0),
        }[kind]
        columns = {"gender": gender, "site": np.char.add("s", sites.astype(str))}
        columns |= {f"c{index}": np.exp(values) for index, values in enumerate(numbers)}
        labels = (rng.random(245) < expit(logits)).astype(int)
        scores, _, samples, _ = made_tables(logits + 0.05 * rng.normal(size=245), columns, labels)
        encoded = list(encode(samples, ["cough"], set_apart=()).values())
        result = independence_test(scores, encoded, ClassResamples(scores, draws=0).widening)
        assert result["partial_correlation"] is not None
        false_alarms += result["adds"]
    assert false_alarms <= 1


def test_a_signal_beside_a_confounder_is_found_and_keeps_its_auc(rng):
    """Among people alike in the confounder, the score is the signal plus a constant."""
    results = []
    for _ in range(8):
        confounder, signal = rng.normal(size=(2, COUNT)) + LABELS
        results.append(audited(signal + 0.2 * confounder, {"cough:duration": confounder}, added_value=True))
    assert all("The audio adds" in result["verdict"] for result in results)
    assert np.mean([result["matched"][0]["auc"] for result in results]) == pytest.approx(norm.cdf(2**-0.5), abs=0.025)


def test_a_confounder_that_acts_as_a_step_is_matched_away(rng):
    days = rng.random(1200)
    labels = (rng.random(1200) < np.where(days > 0.6, 0.9, 0.1)).astype(int)
    result = audited((days > 0.6) + 0.05 * rng.normal(size=1200), {"day": days}, labels)
    assert result["auc"] > 0.85 and result["matched"][0]["auc"] == pytest.approx(0.5, abs=0.06)


def test_classes_that_do_not_overlap_cannot_be_matched(rng):
    result = audited(rng.normal(size=COUNT), {"cough:duration": rng.random(COUNT) + LABELS})
    assert result["matched"][0]["auc"] is None and "cannot be matched on duration" in result["verdict"]


def test_a_small_corpus_is_too_small_to_tell(rng):
    small, large = (audited(rng.normal(size=n), {"age": rng.random(n)}, LABELS[:n]) for n in (40, COUNT))
    assert "too small to tell" in small["verdict"] and "clearly above chance" not in small["verdict"]
    assert "too small" not in large["verdict"]
    assert all(f"under {result['detectable_auc']:.2f}" in result["verdict"] for result in (small, large))


def test_a_shortcut_of_the_size_that_could_be_seen_is_mostly_seen(rng):
    labels = LABELS[:100]

    def with_shortcut(auc):
        shift = 2**0.5 * norm.ppf(auc)
        return audited(rng.normal(size=100), {"age": rng.normal(size=100) + shift * labels}, labels)

    size = with_shortcut(0.5)["detectable_auc"]
    seen, half_seen = (np.mean([bool(flagged(with_shortcut(a))) for _ in range(20)]) for a in (size, size / 2 + 0.25))
    assert seen >= 0.65 and half_seen <= 0.4


def test_a_named_column_that_cannot_be_matched_on_is_named(rng, capsys):
    audited(rng.normal(size=COUNT), {"site": "a", "age": rng.random(COUNT)}, match=["site"])
    assert "cannot match on site" in capsys.readouterr().err


def test_the_trees_are_scikit_learns_forest(rng):
    inputs, target, new_inputs = rng.normal(size=(80, 5)), rng.normal(size=80), rng.normal(size=(9, 5))
    forest = ExtraTreesRegressor(30, min_samples_leaf=3, random_state=0).fit(inputs, target)
    np.testing.assert_allclose(_extra_trees(inputs, target, new_inputs), forest.predict(new_inputs))
