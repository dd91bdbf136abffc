"""The metrics, intervals, fusion and audit of quantities, grades and several labels, on made-up scores."""

import numpy as np
import pandas as pd
import pytest
from helpers import made_folds, write_lines
from sklearn import metrics as reference

import covidnet
from covidnet.analysis.audit import audit
from covidnet.report.summary import summary, with_verdict
from covidnet.stats.number_metrics import concordance, half_width
from covidnet.targets import CONTINUOUS, Multilabel, Ordinal


def scored(header, *columns):
    rows = [",".join(map(str, (f"s{index}", *cells))) for index, cells in enumerate(zip(*columns, strict=True))]
    return covidnet.score(write_lines("scores.csv", f"id,{header}", *rows))["tracks"]["audio"]


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_the_metrics_of_a_quantity(unit):
    rng = np.random.default_rng(0)
    labels = unit * rng.normal(50, 10, 80)
    scores = 0.7 * labels + unit * rng.normal(17, 5, 80)
    found = scored("label,score", labels, scores)
    covariance = np.cov(labels, scores, ddof=0)
    expected = {
        "mae": reference.mean_absolute_error(labels, scores),
        "rmse": reference.root_mean_squared_error(labels, scores),
        "constant_mae": np.abs(labels - np.median(labels)).mean(),
        "concordance": 2 * covariance[0, 1] / (np.trace(covariance) + (labels.mean() - scores.mean()) ** 2),
        "bias": (scores - labels).mean(),
    }
    for name, value in expected.items():
        assert found[name] == pytest.approx(value) and found[f"{name}_ci"][0] < value < found[f"{name}_ci"][1]
    spread = 1.96 * np.std(scores - labels, ddof=1)
    assert found["limits_of_agreement"] == pytest.approx([expected["bias"] - spread, expected["bias"] + spread])


def test_the_concordance_of_a_resample_is_its_weighted_kappa():
    rng = np.random.default_rng(0)
    labels, predicted = rng.integers(4, size=(2, 60))
    counts = rng.poisson(0.5 + labels)
    expected = reference.cohen_kappa_score(labels, predicted, weights="quadratic", sample_weight=counts)
    assert concordance(labels, predicted + 0.0, counts[:, None] + 0.0) == pytest.approx([expected])


def test_the_constant_of_a_fold_comes_from_the_other_folds():
    found = scored("fold,label,score", [0, 0, 1, 1], [10, 12, 20, 22], [0, 0, 0, 5])
    assert found["constant_mae"] == 10


def test_bare_scores_with_a_file_of_quantities():
    write_lines("bare.csv", "id,score", "a,-1", "b,12", "c,31")
    write_lines("labels.csv", "id,label", "a,-1", 'b,"10,5"', "c,31")
    assert covidnet.score("bare.csv", "labels.csv")["tracks"]["audio"]["mae"] == 0.5


def test_another_programs_interval_does_not_make_yes_and_no_a_quantity():
    assert scored("label,score,low,high", [0, 1], [0.2, 0.7], [0.1, 0.6], [0.3, 0.8])["auc"] == 1


@pytest.mark.parametrize("names", [["a", "b", "c", "d"], ["1", "2", "3", "4"]])
def test_the_metrics_of_a_grade(names):
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=90)
    predicted = (labels + rng.integers(-1, 2, 90)).clip(0, 3)
    offset = Ordinal(tuple(names)).offset
    scores = offset + predicted + rng.uniform(-0.45, 0.45, 90) + 3 * (predicted == 3)
    found = scored(f"label,grade:{'|'.join(names)},score", np.array(names)[labels], labels + offset, scores)
    assert found["kappa"] == pytest.approx(reference.cohen_kappa_score(labels, predicted, weights="quadratic"))
    assert found["mae"] == pytest.approx(reference.mean_absolute_error(labels, predicted))
    assert found["confusion"] == reference.confusion_matrix(labels, predicted).tolist()


def test_the_metrics_of_several_labels_leave_out_unknown_cells_and_not_their_people():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=(2, 60))
    scores = (0.3 * labels + 0.7 * rng.random((2, 60))).round(4)
    found = scored("label:a,label:b,score:a,score:b", [""] * 20 + list(labels[0, 20:]), labels[1], *scores)
    known = [(labels[0, 20:], scores[0, 20:]), (labels[1], scores[1])]
    aucs = [reference.roc_auc_score(*pair) for pair in known]
    assert [found["classes"][name]["auc"] for name in "ab"] == pytest.approx(aucs)
    assert (found["auc"], found["samples"]) == (pytest.approx(np.mean(aucs)), 60)
    assert found["macro_f1"] == pytest.approx(np.mean([reference.f1_score(y, score >= 0.5) for y, score in known]))


def test_each_label_gets_the_threshold_with_the_best_f1():
    rng = np.random.default_rng(0)
    target = Multilabel(("a", "b"))
    labels = (rng.random((200, 2)) < [0.1, 0.6]).astype(int)
    scores = 0.3 * labels + [0.7, 0.3] * rng.random((200, 2))
    rows = pd.DataFrame({"label": target.cells_of(labels), **target.as_columns(scores)})
    for truth, score, threshold in zip(labels.T, scores.T, target.learn_predictor(rows).thresholds, strict=True):
        precision, recall, _ = reference.precision_recall_curve(truth, score)
        best = np.max(2 * precision * recall / (precision + recall + 1e-12))
        assert reference.f1_score(truth, score >= threshold) == pytest.approx(best)


@pytest.mark.parametrize("subjects", [9, 30, 200])
@pytest.mark.parametrize("has_many_samples", [False, True])
def test_the_interval_holds_nine_in_ten_new_people(subjects, has_many_samples):
    """Errors have heavy tails. With many samples, the people who are easy to predict have most of them."""
    rng = np.random.default_rng(0)
    new_errors = np.abs(rng.standard_t(3, 20000))
    held = []
    for _ in range(300):
        errors = rng.standard_t(3, subjects)
        counts = np.where(has_many_samples & (np.abs(errors) < 0.5), 10, 1)
        held.append(
            np.mean(new_errors <= half_width(errors.repeat(counts), pd.Series(np.arange(subjects).repeat(counts))))
        )
    expected = np.ceil(0.9 * (subjects + 1) - 1e-9) / (subjects + 1)
    assert np.mean(held) == pytest.approx(expected, abs=0.015) and expected >= 0.9


def test_under_nine_subjects_give_no_interval():
    assert np.isnan(half_width(np.ones(80), pd.Series(np.arange(80) % 8)))


def test_fusion_drops_a_member_that_is_no_better_than_a_constant_and_follows_a_far_better_one():
    rng = np.random.default_rng(0)

    def members(labels):
        noise = rng.normal(size=(3, len(labels)))
        return np.stack([labels + 2 * noise[0], 100 + 0.5 * (labels - 100) + 8 * noise[1], 100 + 5 * noise[2]], 1)

    labels, new_labels = rng.normal(100, 18, 60), rng.normal(100, 18, 3000)
    tracks = [("sharp", "a"), ("dull", "a"), ("noise", "a")]
    for track in (None, "a"):
        rule = CONTINUOUS.learn_adaptive_fusion(tracks, members(labels), labels, 60, track)
        assert rule.weights[2] == 0 and np.abs(rule(members(new_labels)) - new_labels).mean() < 1.8
    noise = members(labels)[:, [2, 2]] + 30
    constant = CONTINUOUS.learn_fusion("stacking", [1, 1], noise, labels, 60)(noise)
    assert (constant == np.median(labels)).all()


@pytest.mark.parametrize("method", ["logit", "rank", "unanimous"])
def test_fusions_of_probabilities_are_refused_for_a_quantity(method):
    files = [write_lines(f"{name}.csv", "id,label,score", "a,5,6", "b,7,8", "c,9,9") for name in "xy"]
    with pytest.raises(covidnet.CovidnetError, match="scores from 0 to 1"):
        covidnet.fuse(files, "fused", method=method)


def audited_lungs(hears):
    """FEV1 follows from sex and height, and from health. `hears` makes a system's scores from those two parts."""
    rng = np.random.default_rng(0)
    is_male = rng.integers(2, size=300)
    height = rng.normal(163 + 13 * is_male, 7)
    body, health = 0.045 * height + 0.4 * is_male - 4.5, rng.normal(0, 0.4, 300)
    labels = (body + health).round(3)
    scores = hears(body, health) + rng.normal(0, 0.15, 300)
    folds = made_folds(CONTINUOUS.groups(labels))
    ids = [f"s{index:04}" for index in range(300)]
    everyone = pd.DataFrame(
        {"id": ids, "subject": ids, "track": "breath", "repeat": 0, "label": labels, "score": scores}
    )
    tables = [
        CONTINUOUS.as_table(
            pd.concat(everyone[everyone["id"].isin(getattr(fold, side))].assign(fold=fold.number) for fold in folds)
        )
        for side in ("scored", "inner")
    ]
    columns = {"subject": ids, "label": labels, "sex": is_male, "height": height.round(), "shoe": rng.random(300)}
    results = audit(*tables, pd.DataFrame(columns, ids).astype(str), folds)
    metrics = CONTINUOUS.metrics(CONTINUOUS.decide(*tables))
    results = with_verdict(results, CONTINUOUS, (), is_external=False)
    return results["tracks"]["breath"], summary({"tracks": {"breath": metrics}, "audit": results}).cautions


def test_the_audit_finds_the_figure_to_beat_and_a_system_that_only_hears_the_body():
    results, cautions = audited_lungs(lambda body, health: body)
    assert {shortcut["name"] for shortcut in results["shortcuts"] if shortcut["flagged"]} == {"sex", "height"}
    added = results["added_value"]
    assert added["shortcuts_mae"] == pytest.approx(0.4 * np.sqrt(2 / np.pi), rel=0.1)
    assert set(added["columns"]) == {"sex", "height"} and not added["adds"] and "than shortcuts" in cautions[0]


def test_the_audit_credits_a_system_that_hears_the_health():
    results, cautions = audited_lungs(lambda body, health: body + health)
    assert results["added_value"]["adds"] and results["added_value"]["gain"]["difference_ci"][1] < 0 and not cautions


def test_a_system_that_hears_nothing_is_no_better_than_a_constant():
    cautions = audited_lungs(lambda body, health: np.full(300, 3.3))[1]
    assert any("a constant" in caution for caution in cautions)
