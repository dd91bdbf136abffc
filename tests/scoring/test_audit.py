"""Made-up corpora whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from helpers import made_folds, score_tables

from covidnet.scoring.audit import audit
from covidnet.scoring.fusion_rules import expit

COUNT = 400
LABELS = np.arange(COUNT) % 2
FOLDS = made_folds(LABELS)


def audited(logits, columns, **settings):
    samples = pd.DataFrame({"label": LABELS, "cough:sound": "x", **columns}, [f"s{i:04}" for i in range(COUNT)]).astype(
        str
    )
    figures = audit(*score_tables(LABELS, FOLDS, lambda _, rows: expit(logits[rows])), samples, FOLDS, **settings)
    return figures["tracks"]["cough"] | {"verdict": " ".join(figures["verdict"])}


def flagged(figures):
    return [shortcut["name"] for shortcut in figures["shortcuts"] if shortcut["flagged"]]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", ["cough:duration", "cough:level_db", "age", "site", "record_date", "anything"])
def test_a_label_carried_only_by_a_confounder_is_flagged_and_matched_away(rng, name):
    confounder = rng.normal(size=COUNT) + 1.4 * LABELS
    confounder = (confounder > 0.7) * 2 if name == "site" else confounder
    cells = np.datetime64("2021-01-01") + (confounder * 60).astype(int) if name == "record_date" else confounder
    figures = audited(confounder + 0.3 * rng.normal(size=COUNT), {name: cells, "gender": rng.integers(2, size=COUNT)})
    match, short = figures["matched"][0], name.removeprefix("cough:")
    assert figures["auc"] > 0.72 and short in flagged(figures) and short in figures["verdict"]
    assert match["on"] == short and match["auc_ci"][0] < 0.5 < match["auc_ci"][1] and abs(match["auc"] - 0.5) < 0.08
    assert abs(match["confounder_auc"] - 0.5) < 0.08
    assert figures["added_value"]["difference_ci"][0] <= 0


def test_a_true_signal_survives_and_false_alarms_stay_within_one_in_twenty():
    found = [
        audited(
            rng.normal(size=COUNT) + 1.5 * LABELS,
            {"cough:duration": rng.random(COUNT), "age": rng.integers(18, 80, COUNT)},
        )
        for rng in map(np.random.default_rng, range(20))
    ]
    assert sum(bool(flagged(figures)) for figures in found) <= 1
    assert all(figures["added_value"]["difference_ci"][0] > 0.1 for figures in found)
    assert abs(np.mean([match["auc"] - figures["auc"] for figures in found for match in figures["matched"]])) < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_thirty_columns_of_noise_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    columns = {f"c{i}": rng.normal(size=COUNT) if i % 2 else rng.integers(2 + i, size=COUNT) for i in range(30)}
    figures = audited(rng.normal(size=COUNT), columns)
    assert len(figures["shortcuts"]) == 30 and not flagged(figures)


def test_weak_symptoms_add_up(rng):
    symptoms = {
        name: rng.random(COUNT) < 0.4 + 0.2 * LABELS for name in ("fever", "cough", "cold", "fatigue", "headache")
    }
    best, second, *_ = audited(rng.normal(size=COUNT), symptoms)["shortcuts"]
    assert best["name"] == "symptoms" and best["flagged"] and best["auc"] > second["auc"] + 0.05


def test_a_column_that_restates_the_label_is_warned_of_unless_set_apart(rng):
    logits, columns = rng.normal(size=COUNT), {"pcr": LABELS, "site": rng.random(COUNT) < 0.25 + 0.5 * LABELS}
    figures = audited(logits, columns)
    assert "pcr nearly gives the label away" in figures["verdict"]
    assert [(match["on"], match["auc"] is None) for match in figures["matched"]] == [
        ("pcr", True),
        ("site", False),
    ]
    assert flagged(audited(logits, columns, set_apart=["PCR"])) == ["site"]


def test_named_columns_and_subgroups_against_a_count_by_hand(rng):
    logits, gender = (
        rng.normal(size=COUNT) + LABELS,
        np.where(np.arange(COUNT) < 6, "x", rng.choice(["f", "m"], COUNT)),
    )
    figures, scored = (
        audited(logits, {"gender": gender}, match=["Gender"]),
        [[int(id[1:]) for id in f.scored] for f in FOLDS],
    )
    wins = [
        logits[p] > logits[n]
        for rows in scored
        for p in rows
        for n in rows
        if LABELS[p] > LABELS[n] and gender[p] == gender[n]
    ]
    assert figures["matched"][0]["auc"] == pytest.approx(np.mean(wins))
    assert [(group["value"], group["too_small"]) for group in figures["subgroups"]] == [
        ("f", False),
        ("m", False),
        ("x", True),
    ]
