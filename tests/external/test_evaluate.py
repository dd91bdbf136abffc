import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import snapshot, train_unreported, without_audit_and_report, write_corpus, write_lines, write_sound
from sklearn.metrics import roc_auc_score

import covidnet
from covidnet.corpus.demo import make_demo
from covidnet.features.extraction import Extractor
from covidnet.report.external_verdict import external_verdict

pytestmark = pytest.mark.slow


def changed(manifest, change, name="changed.csv"):
    table = pd.read_csv(manifest, dtype=str)
    change(table.assign(path=[str(manifest.parent / path) for path in table["path"]])).to_csv(name, index=False)
    return Path(name)


def notices(run):
    return " ".join(run.metrics["notices"])


@pytest.fixture(scope="module")
def other_three(tmp_path_factory):
    manifest = make_demo(tmp_path_factory.mktemp("other_three"), 15, seed=1)
    manifest.write_text(re.sub(r"(?m)(^|,)demo(?=\d)", r"\1other", manifest.read_text()))  # people of their own
    return manifest


@pytest.mark.pictures
def test_it_gives_predicts_scores_with_a_runs_files_and_the_runs_auc_beside_its_own(cli, run, other_corpus):
    before = snapshot(run.path)
    status, output, _ = cli("evaluate", run.path, other_corpus, "--out", "tested")
    tested, predicted = covidnet.Run("tested"), covidnet.predict(run, other_corpus, specificity=0.9).scores
    scores, external = tested.scores, tested.metrics["external"]["tracks"]["audio"]
    assert status == 0 and "Cross-validated" in output and snapshot(run.path) == before
    np.testing.assert_allclose(scores["score"], predicted["score"], atol=1e-5)
    assert external["auc"]["found"] == pytest.approx(roc_auc_score(scores["label"], scores["score"]))
    assert external["auc"]["expected_ci"] == pytest.approx(run.metrics["tracks"]["audio"]["auc_ci"])
    specificity = external["thresholds"][0]["specificity"]["found"]
    assert specificity == pytest.approx(1 - predicted["decision"][scores["label"] == 0].mean())
    assert tested.metrics["tracks"]["audio"]["at_threshold"]["chosen_on"] == "the run's own data"
    assert set(run.metrics["audit"]["tracks"]["audio"]) == set(tested.metrics["audit"]["tracks"]["audio"])
    assert not any(entry["marked"] for entry in tested.metrics["external"]["corpus_shift"])
    assert "Thresholds and calibration" in tested.report.read_text()
    assert "is an evaluation" in cli("predict", "tested", other_corpus)[2]


def test_a_corpus_that_works_by_a_shortcut_on_another_device_is_shown_as_that(run):
    """The tone follows the site, and the label does so only mostly."""
    rows = ["path,label,site"]
    for index in range(160):
        site = index % 2
        write_sound(f"far/{index}.wav", site, index + 500, seconds=1, rate=8000)
        rows.append(f"{index}.wav,{site ^ (index % 10 < 2)},{'xy'[site]}")
    metrics = covidnet.evaluate(run, write_lines("far/list.csv", *rows), "tested").metrics
    audit, external = metrics["audit"]["tracks"]["audio"], metrics["external"]
    assert audit["auc"] == metrics["tracks"]["audio"]["auc"] > 0.7
    assert next(entry["auc"] for entry in audit["shortcuts"] if entry["flagged"]) == pytest.approx(0.8, abs=0.03)
    match = next(entry for entry in audit["matched"] if entry["on"] == "site")
    assert match["auc_ci"][0] < 0.5 < match["auc_ci"][1] and not audit["added_value"]["adds"]
    shift = {entry["name"]: entry for entry in external["corpus_shift"]}
    assert (shift["sample_rate"]["run"], shift["sample_rate"]["test"]) == ("16000 100%", "8000 100%")
    assert [shift[name]["marked"] for name in ("sample_rate", "duration", "codec", "label")] == [1, 1, 0, 0]
    assert "a fall that is more than chance" in external["verdict"][0]
    assert "calibration did not carry over" in " ".join(external["verdict"])


@pytest.mark.usefixtures("unreported")
def test_trained_audio_and_its_subject_are_left_out_and_so_are_like_ids(run, corpus, other_corpus):
    soundfile.write("copy.flac", *soundfile.read(corpus.parent / "s01.wav", dtype="int16"))

    def with_overlap(table):
        table["subject"] = ["anna", "s03", *map(str, range(len(table) - 2))]
        return pd.concat([table, pd.DataFrame({"path": ["copy.flac"], "label": "p", "subject": "anna"})])

    tested = covidnet.evaluate(run, changed(other_corpus, with_overlap), "tested")
    assert set(tested.scores["id"]) == {f"s{number}" for number in range(102, 124)}
    assert {Path(path).name for path, reason in tested.skipped() if "trained on" in reason} == {
        "copy.flac",
        "s100.wav",
        "s101.wav",
    }
    assert "2 recordings are left out" in notices(tested) and "1 subjects may be people" in notices(tested)
    with pytest.raises(covidnet.CovidnetError, match="trained on every subject"):
        covidnet.evaluate(run, corpus, "again")
    held_out = covidnet.evaluate(run, corpus, "held_out", fold=1)
    np.testing.assert_allclose(held_out.scores["score"], run.scores.query("fold == 1")["score"], atol=1e-5)
    assert "no independent test" in notices(held_out)


@pytest.mark.usefixtures("unreported")
def test_audio_that_the_starting_weights_were_trained_on_is_left_out_too(tiny, run, corpus, other_corpus):
    tuned = covidnet.train(tiny, other_corpus, "tuned", overrides={"init.run": run.path, "trainer.max_epochs": 1})
    with pytest.raises(covidnet.CovidnetError, match="trained on every subject"):
        covidnet.evaluate(tuned, corpus, "tested")


def test_missing_and_renamed_modalities(cli, three_track_run, other_three):
    def renamed(table):
        table = table[(table["modality"] != "speech") & ~table["path"].str.contains("breathing/demo001")]
        return table.replace({"cough": "heavy"})

    manifest = changed(other_three, renamed)
    with without_audit_and_report():
        status, output, _ = cli("evaluate", three_track_run.path, manifest, "--out", "some")
    assert status == 0 and "--track cough=heavy" in output
    assert list(covidnet.Run("some").metrics["tracks"]) == ["breathing"]
    tested = covidnet.evaluate(three_track_run, manifest, "paired", track="cough=heavy")
    scores = tested.scores.pivot(index="id", columns="track", values="score")
    expected = covidnet.predict(three_track_run, other_three, track="cough").scores["score"]
    np.testing.assert_allclose(scores["heavy"], expected, atol=1e-5)
    np.testing.assert_allclose(scores["fusion"], scores[["breathing", "heavy"]].mean(axis=1), atol=1e-6)
    assert "also heard speech" in notices(tested)
    assert "has no speech" in notices(tested) and "heavy (the run&#39;s cough)" in tested.report.read_text()


@pytest.mark.usefixtures("unreported")
def test_a_run_with_no_modality_needs_a_pairing(cli, run, other_three):
    status, _, errors = cli("evaluate", run.path, other_three, "--out", "tested")
    assert status == 2 and "--track audio=breathing" in errors
    assert list(covidnet.evaluate(run, other_three, "tested", track="audio=cough").metrics["tracks"]) == ["cough"]


def test_two_systems_get_a_paired_test_and_can_be_fused(cli, run, shallow_run, other_corpus):
    both = covidnet.fuse([run, shallow_run], "both", method="rank")
    for name, system, manifest in [
        ("a", both, other_corpus),
        ("b", shallow_run, changed(other_corpus, lambda t: t[2:])),
    ]:
        covidnet.evaluate(system, manifest, name)
    assert covidnet.write_report(["a", "b"]).read_text().count(", on 22 shared samples") == 1
    covidnet.Run("a").scores[["id", "score"]].assign(score=lambda t: 1 - t["score"]).to_csv("reversed.csv", index=False)
    fused = covidnet.fuse(["a", "reversed.csv"], "fused")
    reversed_scores = fused.metrics["combinations"]["audio"][1]
    assert reversed_scores["difference"] < -0.9 and reversed_scores["p"] < 0.01 and "tracks" in fused.metrics["audit"]


@pytest.mark.usefixtures("unreported")
def test_a_second_evaluation_takes_its_features_from_the_cache(run, monkeypatch):
    manifest = write_corpus(Path("new"), 8, first_seed=300)
    first = covidnet.evaluate(run, manifest, "tested").scores
    monkeypatch.setattr(Extractor, "__call__", None)
    pd.testing.assert_frame_equal(covidnet.evaluate(run, manifest, "tested").scores, first)


@pytest.mark.usefixtures("unreported")
def test_the_runs_label_is_used_where_the_corpus_has_it_and_missed_aloud_where_not(corpus, other_corpus):
    keys = ["data.folds=2", "audio.sample_rate=16000", "model.C=1", "data.label=site", "data.positive=a"]
    run = train_unreported("mfcc_pca_svm", corpus, "run", overrides=[*keys, "data.negative=rest"])
    assert covidnet.evaluate(run, other_corpus, "same").scores["label"].sum() == 8
    tested = covidnet.evaluate(run, changed(other_corpus, lambda table: table.drop(columns="site")), "other")
    assert tested.scores["label"].sum() == 12 and "data.label, data.negative, data.positive did not fit" in notices(
        tested
    )


def test_no_run_is_written_over_unasked_and_never_the_one_under_test(cli, run, shallow_run, other_corpus):
    shutil.copytree(run.path, "run")
    shutil.copytree(shallow_run.path, "other")
    covidnet.evaluate("run", other_corpus, "run/tested")
    before = snapshot(".")
    for arguments, message in [
        (["run", "--out", "run", "--overwrite"], "would replace the input"),
        (["run", "--out", "other"], "holds a run"),
        (["other", "--out", "run/tested"], "holds another evaluation"),
        (["run", "--out", "new", "training.batch_size=2"], "not 'training'"),
        (["run", "--out", "new", "data.folds=2"], "has no effect"),
        (["run", "--out", "new", "data.filter.label=p"], "needs labels that differ"),
        (["run", "--out", "new", "audit.match=height"], "no column 'height'"),
        (["run", "--out", "new", "--track", "audio=cough"], "the corpus has no modality 'cough'"),
    ]:
        status, _, errors = cli("evaluate", arguments[0], other_corpus, *arguments[1:])
        assert status == 2 and message in errors
    assert snapshot(".") == before and not Path("new").exists()
    assert cli("evaluate", "other", other_corpus, "--out", "run/tested", "--overwrite")[0] == 0


def test_two_or_three_people_show_no_rise_or_fall(run, other_corpus):
    """With the labels turned round, the AUC is 0 in every resample."""
    manifest = changed(other_corpus, lambda table: table[:5].replace({"n": "p", "p": "n"}))
    tested = covidnet.evaluate(run, manifest, "tested")
    verdict = " ".join(tested.metrics["external"]["verdict"])
    assert (
        "The AUC is 0.00" in verdict
        and "too few to tell" in verdict
        and "too few to tell</td>" in tested.report.read_text()
    )
    assert "more than chance" not in verdict and "did not carry over" not in verdict


def test_a_track_of_one_class_is_named_and_only_such_tracks_are_refused(three_track_run, other_three):
    def split_by_class(table, kept):
        is_positive = table["label"] == table["label"].max()
        return table[table["modality"].isin(kept) | (table["modality"] == np.where(is_positive, "cough", "speech"))]

    tested = covidnet.evaluate(three_track_run, changed(other_three, lambda t: split_by_class(t, ["breathing"])), "a")
    assert "cough has only positive samples" in notices(tested) and "speech has only negative samples" in notices(
        tested
    )
    with pytest.raises(
        covidnet.CovidnetError, match="cough has only positive samples, speech has only negative samples"
    ):
        covidnet.evaluate(three_track_run, changed(other_three, lambda t: split_by_class(t, [])), "b")


@pytest.mark.usefixtures("unreported")
def test_files_that_were_trained_on_in_stretches_are_known_by_their_seconds(cli):
    for index in range(20):
        write_sound(f"{index}.wav", index % 2, seconds=1)

    def manifest(name, files, start, end):
        return write_lines(name, "path,label,start,end", *(f"{i}.wav,{i % 2},{start},{end}" for i in files))

    keys = ["data.folds=2", "audio.sample_rate=16000", "model.C=1", "model.gamma=1"]
    run = train_unreported("mfcc_pca_svm", manifest("first.csv", range(14), 0.1, 0.5), "run", overrides=keys)
    for name, start, end, overlaps in [("whole", 0, 1, True), ("shifted", 0.3, 0.7, True), ("next", 0.5, 0.9, False)]:
        listed = manifest(f"{name}.csv", range(20), start, end)
        assert len(covidnet.evaluate(run, listed, name).scores) == 6
        others = covidnet.evaluate(run, listed, f"{name}_of_others", overrides=["data.link_subjects=false"])
        assert len(others.scores) == (6 if overlaps else 20)
        assert ("14 of the 20 samples are of people" in cli("predict", "run", listed)[2]) == overlaps


@pytest.mark.usefixtures("unreported")
def test_two_corpora_with_the_same_ids_are_not_paired_in_silence(cli, run, other_corpus):
    for index in range(24):
        write_sound(f"twin/s{100 + index}.wav", index % 2)
    for name, manifest in [("a", other_corpus), ("b", other_corpus), ("c", shutil.copy(other_corpus, "twin"))]:
        covidnet.evaluate(run, manifest, name)
    warning = "have other audio under the same ids (24 of 24"
    for second, is_warned in [("b", False), ("c", True)]:
        assert (warning in " ".join(cli("report", "a", second, "--out", "page.html")[1].split())) == is_warned
        assert (warning in Path("page.html").read_text()) == is_warned
        fused = covidnet.fuse(["a", second], f"with_{second}", method="stacking")
        assert (warning in notices(fused)) == is_warned and "with one fold and no inner scores" in notices(fused)


@pytest.mark.usefixtures("unreported")
def test_an_evaluation_is_not_taken_for_a_run_or_put_in_place_of_its_corpus(cli, tiny, run, corpus, other_corpus):
    shutil.copytree(other_corpus.parent, "copy")
    assert "is the corpus itself" in cli("evaluate", run.path, "copy", "--out", "copy")[2]
    covidnet.evaluate(run, "copy", "tested")
    assert "is an evaluation" in cli("status", "tested")[2]
    with pytest.raises(covidnet.CovidnetError, match="is an evaluation"):
        covidnet.train(tiny, corpus, "tuned", overrides={"init.run": "tested"})


@pytest.mark.parametrize(
    ("moved", "said"),
    [
        ("specificity", "did not carry over"),
        ("sensitivity", "still seems to give that, but its sensitivity has moved"),
        (None, "has not clearly changed"),
    ],
)
def test_the_verdict_on_a_threshold_says_which_rate_moved(moved, said):
    def rate(name):
        return {
            "found": 0.8,
            "expected": 0.9,
            "too_few": False,
            "difference_ci": (-0.2, -0.05 if name == moved else 0.1),
        }

    threshold = {"set_for": "specificity", "rate": 0.9} | {name: rate(name) for name in ("specificity", "sensitivity")}
    track = {"auc": {"too_few": True, "found": 0.7, "expected": 0.7}, "thresholds": [threshold], "calibration": None}
    external = {"tracks": {"cough": track | {"target": "binary"}}, "corpus_shift": [], "cross_validated": True}
    assert f"specificity of 0.9 {said}:" in external_verdict(external, {})[1]


@pytest.mark.usefixtures("unreported")
def test_score_uses_an_evaluations_own_thresholds(three_track_run, other_three):
    manifest = changed(other_three, lambda table: table[~table["path"].str.contains("speech/demo00[0-5]")])
    tested = covidnet.evaluate(three_track_run, manifest, "tested")
    assert pd.read_csv("tested/thresholds.csv").query("track == 'fusion'")["threshold"].nunique() == 2
    for path in ("tested", "tested/scores.csv"):
        for track, metrics in covidnet.score(path)["tracks"].items():
            assert metrics["at_threshold"] == tested.metrics["tracks"][track]["at_threshold"]
            assert metrics["folds"][0]["threshold"] == tested.metrics["tracks"][track]["folds"][0]["threshold"] != 0.5


@pytest.fixture(scope="module")
def run_of_patients(corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("patients")
    columns = {"patient": [f"{700 + i:05}" for i in range(31)], "donor": [f"d{i}" for i in range(31)]}
    columns["email"] = [f"person{i}@example.org" for i in range(31)]
    manifest = changed(corpus, lambda table: table.assign(**columns), folder / "m.csv")
    keys = ["data.folds=2", "audio.sample_rate=16000", "model.C=1", "data.filter.site=a,b"]
    return train_unreported("mfcc_pca_svm", manifest, folder / "run", overrides=keys)


@pytest.mark.usefixtures("unreported")
@pytest.mark.xdist_group("patients")
@pytest.mark.parametrize(
    ("column", "cell", "is_certain"),
    [
        ("patient", "701.0", False),
        ("donor", "D1", False),
        ("email", "person1@example.org", False),
        ("Additional ID", "701", True),
    ],
)
def test_a_trained_person_under_another_id(run_of_patients, other_corpus, column, cell, is_certain):
    def with_the_person(table):
        table["patient"] = [str(900 + index) for index in range(24)]
        table.loc[0, column] = cell
        return table

    tested = covidnet.evaluate(run_of_patients, changed(other_corpus, with_the_person), "tested")
    assert len(tested.scores) == 23 and "s100" not in set(tested.scores["id"])
    others = covidnet.evaluate(run_of_patients, "changed.csv", "others", overrides=["data.link_subjects=false"])
    assert len(others.scores) == (23 if is_certain else 24)
    assert ("subjects kept in a test" in [notice.kind for notice in others.notices]) != is_certain


@pytest.mark.xdist_group("patients")
def test_names_that_cannot_be_compared_are_a_question(run_of_patients, other_corpus):
    run = covidnet.Run(shutil.copytree(run_of_patients.path, "run"))
    run.config_file.write_text(run.config_text().replace(run.config().data.path, "/moved/away.csv"))
    with pytest.raises(covidnet.CovidnetError, match="names cannot be compared"):
        covidnet.evaluate(run, changed(other_corpus, lambda table: table.assign(email=table["path"])), "tested")


@pytest.mark.xdist_group("patients")
def test_a_second_wave_under_the_same_ids_is_a_question(cli, run_of_patients, other_corpus):
    ids = run_of_patients.samples()["subject"].tolist()
    wave = changed(other_corpus, lambda table: table[: len(ids)].assign(patient=ids))
    status, output, errors = cli("evaluate", run_of_patients.path, wave, "--out", "tested")
    assert (status, output) == (2, "") and "data.link_subjects=false" in errors and not Path("tested").exists()


@pytest.mark.parametrize("is_reversed", [False, True])
def test_an_auc_that_a_shortcut_explains_is_headed_as_that(cli, is_reversed):
    """The run is at chance on its own corpus, yet it does tell two tones apart. Here the tone follows the site."""
    for index in range(40):
        write_sound(f"near/{index}.wav", index % 2, index)
    rows = [f"{index}.wav,{(index % 2) ^ (index % 5 < 2)}" for index in range(40)]
    keys = ["data.folds=2", "audio.sample_rate=16000", "model.name=lr", "model.C=0.001", "fitting.pca=1"]
    run = train_unreported("mfcc_pca_svm", write_lines("near/list.csv", "path,label", *rows), "run", overrides=keys)
    rows = ["path,label,site"]
    for index in range(160):
        site = index % 2
        write_sound(f"far/t{index}.wav", site ^ is_reversed, index + 500)
        rows.append(f"t{index}.wav,{site ^ (index % 20 < 2)},{'xy'[site]}")
    output = cli("evaluate", run.path, write_lines("far/list.csv", *rows), "--out", "tested", "audit.match=site")[1]
    metrics = covidnet.Run("tested").metrics
    assert abs(metrics["tracks"]["audio"]["auc"] - 0.5) > 0.3
    assert "A shortcut" in metrics["external"]["verdict"][0]
    assert "a rise" not in output and "right way round" not in output


@pytest.mark.usefixtures("unreported")
def test_in_the_runs_own_table_the_same_id_is_the_same_person(corpus):
    manifest = changed(
        corpus, lambda table: table.assign(subject=[f"p{i % 22}" for i in range(31)], year=[1] * 16 + [2] * 15)
    )
    keys = ["data.folds=2", "audio.sample_rate=16000", "model.C=1", "data.filter.year=1"]
    run = train_unreported("mfcc_pca_svm", manifest, "run", overrides=keys)
    tested = covidnet.evaluate(run, manifest, "tested", overrides=["data.filter.year=2"])
    assert sorted(tested.scores["subject"]) == [f"p{index}" for index in range(16, 22)]
