"""Tables of ready-made features, which features matter, and leaving one subject out."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

import covidnet
from covidnet import CovidnetError

ONE_SETTING = {"model.C": 1}


def table(people=80, seed=0, strength=1.5, visits=1):
    """`planted` follows the label. So do `age`, `ward` and the row's number, which are no features."""
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(people) >= people // 2, visits).astype(int)
    frame = pd.DataFrame(rng.normal(size=(len(labels), 9)), columns=[f"noise_{index}" for index in range(9)])
    return frame.assign(
        planted=rng.normal(strength * labels),
        label=labels,
        subject=np.repeat([f"p{seed}-{person}" for person in range(people)], visits),
        age=rng.normal(40 + 15 * labels, 8).round(1),
        ward=labels ^ (rng.random(len(labels)) < 0.1),
        n=np.arange(len(labels)),
    )


@pytest.fixture(scope="module")
def table_run(tmp_path_factory):
    frame = table()
    frame.loc[::7, "noise_0"] = np.nan
    return frame, covidnet.train("table_lr", frame, tmp_path_factory.mktemp("run"), overrides=ONE_SETTING)


def test_only_measurements_are_features_and_the_rest_is_audited(table_run):
    _, run = table_run
    assert run.config().data.features == [*(f"noise_{index}" for index in range(9)), "planted"]
    assert 0.75 < run.metrics["tracks"]["audio"]["auc"] < 0.95
    flagged = {
        shortcut["name"] for shortcut in run.metrics["audit"]["tracks"]["audio"]["shortcuts"] if shortcut["flagged"]
    }
    assert flagged >= {"age", "ward"} and "planted" not in flagged
    assert "resampled" not in run.report.read_text().partition("The system")[2]


def test_the_planted_feature_comes_first_and_noise_is_not_important(table_run):
    frame, run = table_run
    features = run.metrics["features"]["audio"]
    assert [feature["name"] for feature in features if feature["flagged"]] == [features[0]["name"]] == ["planted"]
    assert features[0]["importance_ci"][0] > 0
    for feature in features:
        classes = frame.groupby("label")[feature["name"]]
        spread = np.sqrt((classes.var() * (classes.count() - 1)).sum() / (classes.count().sum() - 2))
        assert feature["effects"][""]["effect"] == pytest.approx(classes.mean().diff()[1] / spread, abs=1e-5)
    assert "Which features matter" in run.report.read_text() and "audio features" in run.figures()
    ranking = covidnet.rank(frame, config="table_lr", classifiers=["lr"]).table.sort_values("auc")
    assert len(ranking) == 10 and ranking["name"].iloc[-1] == "planted"


@pytest.mark.usefixtures("unreported")
@pytest.mark.parametrize("kind", ["continuous", "multiclass", "ordinal", "multilabel"])
def test_every_kind_of_label_is_pooled_and_has_its_features_judged(kind):
    frame = table(21).drop(columns=["age", "ward"]).assign(planted=np.arange(21) / 10 + 0.01)
    thirds = np.array(["a", "b", "c"] if kind != "multilabel" else ["a", "a;b", "b"]).repeat(7)
    frame["label"] = frame["planted"] * 3 + frame["noise_1"] / 9 if kind == "continuous" else thirds
    keys = ONE_SETTING | {"data.target": kind, "data.protocol": "leave_one_out", "data.features": "planted,noise_[0]"}
    run = covidnet.train(
        "table_lr",
        frame,
        "run",
        overrides=keys | ({"data.classes": "a,b,c"} if kind in ("multiclass", "ordinal") else {}),
    )
    first = run.metrics["features"]["audio"][0]
    assert first["name"] == "planted" and first["importance"] > 0.1
    if kind == "continuous":
        assert first["effects"][""]["effect"] == pytest.approx(spearmanr(frame["planted"], frame["label"])[0])
    headline = run.target.headline.key
    assert covidnet.score(run.scores)["tracks"]["audio"][headline] == pytest.approx(
        run.metrics["tracks"]["audio"][headline]
    )
    covidnet.write_report(run, paper="paper")


def test_leaving_one_out_pools_the_scores_and_still_finds_a_shortcut():
    frame = table(30, visits=2)
    run = covidnet.train("table_lr", frame, "run", overrides=ONE_SETTING | {"data.protocol": "leave_one_out"})
    scores, metrics = run.scores, run.metrics["tracks"]["audio"]
    subject_of = dict(zip(scores["id"], scores["subject"], strict=True))
    for fold in run.folds():
        (subject,) = {subject_of[id] for id in fold.scored}
        assert {subject_of[id] for id in fold.fit + fold.inner} == set(frame["subject"]) - {subject}
    assert len(run.folds()) == 30 and metrics["auc"] == pytest.approx(roc_auc_score(scores["label"], scores["score"]))
    assert metrics["auc_ci"][0] < metrics["auc"] < metrics["auc_ci"][1]
    ward = next(each for each in run.metrics["audit"]["tracks"]["audio"]["shortcuts"] if each["name"] == "ward")
    assert ward["flagged"] and ward["auc"] == pytest.approx(roc_auc_score(frame["label"], frame["ward"]), abs=0.02)
    assert "Each fold" not in run.report.read_text() and "pooled" in run._repr_html_()
    with pytest.raises(CovidnetError, match="the limit is 500"):
        covidnet.train("table_lr", table(502), "large", overrides=["data.protocol=leave_one_out"])


@pytest.mark.parametrize("model", ["lr", "dnn"])
def test_one_is_left_out_who_lacks_a_sound(model, three_sounds):
    frame = pd.read_csv(three_sounds).query("modality != 'breathing' and id < 'demo008'")
    frame["path"] = [three_sounds.parent / path for path in frame["path"]]
    keys = {"data.protocol": "leave_one_out", "audio.sample_rate": 8000, "fitting.pca": None}
    keys |= {"model": {"name": "lr", "C": 1}} if model == "lr" else {"model.name": model, "trainer.max_epochs": 1}
    run = covidnet.train("mfcc_pca_svm", frame, "run", overrides=keys)
    assert run.scores["track"].value_counts().to_dict() == {"cough": 8, "fusion": 8, "speech": 7}
    assert all(metrics["auc"] is not None for metrics in run.metrics["tracks"].values()) and run.report.exists()
    assert len(covidnet.fuse([run, run.scores], "fused").scores) == 23


def test_a_run_predicts_and_is_tested_on_another_table(table_run):
    frame, run = table_run
    new = table(30, seed=1)
    predicted = covidnet.predict(run, new[new.columns[::-1]].drop(columns="label"), specificity=0.8).scores
    assert roc_auc_score(new["label"], predicted["score"]) > 0.7 and predicted["usable"].all()
    tested = covidnet.evaluate(run, new, "tested").scores.set_index("id")["score"]
    np.testing.assert_allclose(tested[predicted["id"]], predicted["score"], atol=1e-6)
    known = covidnet.predict(run, frame).scores
    np.testing.assert_allclose(known["score"], run.scores.set_index("id")["score"][known["id"]], atol=1e-6)
    with pytest.raises(CovidnetError, match="no column of features 'planted'"):
        covidnet.predict(run, new.drop(columns="planted"))
    for call in (
        lambda: covidnet.load(run),
        lambda: covidnet.predict(run, "a.wav"),
        lambda: covidnet.export(run, "a.onnx"),
    ):
        with pytest.raises(CovidnetError, match="table"):
            call()


@pytest.mark.usefixtures("unreported")
def test_an_extracted_table_gives_the_scores_of_its_audio_and_fuses_with_it(shallow_run, corpus):
    path = covidnet.extract(shallow_run.config_file, corpus, "features.csv")
    run = covidnet.train(
        "table_lr", path, "run", overrides=["data.folds=3", "model.name=svm", "fitting.pca=0.95", "fitting.refit=false"]
    )
    pd.testing.assert_frame_equal(run.scores, shallow_run.scores, atol=1e-5)
    fused = covidnet.fuse([run, shallow_run], "fused")
    assert len(fused.scores) == 31 and not any("other audio" in notice for notice in fused.notices)
    with pytest.raises(CovidnetError, match="take different inputs"):
        covidnet.predict(fused, path)
    with pytest.raises(CovidnetError, match="needs table_lr"):
        covidnet.train("quick", path)
    with pytest.raises(CovidnetError, match="one vector for each recording"):
        covidnet.extract("mel_bilstm", corpus, "frames.csv")


def test_a_repeated_row_is_a_copy_unless_people_could_well_share_it():
    frame = table(20)
    frame = pd.concat([frame, frame[:1].assign(subject="again", n=20)])
    assert covidnet.inspect_corpus(frame, ["data.features=auto"])["recordings"] == 20
    assert covidnet.inspect_corpus(frame, ["data.features=ward,age"])["recordings"] == 21


def test_a_cell_that_is_no_number_is_refused():
    frame = table(20).astype({"planted": object})
    frame.loc[3, "planted"] = "<0.1"
    with pytest.raises(CovidnetError, match="row 3: 'planted' holds '<0"):
        covidnet.train("table_lr", frame)
    with pytest.raises(CovidnetError, match="no column of features 'label'"):
        covidnet.train("table_lr", frame, overrides=["data.features=label"])


def test_what_describes_a_person_is_no_feature_with_its_unit_either():
    frame = table(20).rename(columns={"noise_0": "weight_kg", "noise_1": "Height (cm)", "noise_2": "duration_s"})
    metadata = covidnet.inspect_corpus(frame, ["data.features=auto"])["columns"]
    assert {"weight_kg", "Height (cm)", "duration_s"} <= set(metadata)


def test_rows_that_differ_only_in_their_seventh_digit_keep_their_own_values():
    values = np.full((20, 6), 100000.125)
    values[:, 0] += np.arange(20) / 64
    frame = pd.DataFrame(values).add_prefix("f").assign(label=np.arange(20) % 2)
    extracted = pd.read_csv(covidnet.extract("table_lr", frame, "features.csv"))
    np.testing.assert_allclose(sorted(extracted["f0"]), values[:, 0], rtol=0, atol=1e-3)
