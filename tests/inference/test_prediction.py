import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import AWKWARD, write_lines, write_sound

import covidnet
from covidnet.corpus.demo import make_demo

pytestmark = pytest.mark.usefixtures("unreported")


def table(text):
    return pd.read_csv(io.StringIO(text), dtype={"id": str})


def test_a_moved_run_gives_its_own_scores_with_no_cache(cli, run, corpus, monkeypatch):
    shutil.copytree(run.path, "moved")
    monkeypatch.setenv("COVIDNET_CACHE", "no cache")
    for fold, expected in run.scores.groupby("fold"):
        status, output, errors = cli(
            "predict", "moved", *(corpus.parent / f"{id}.wav" for id in expected["id"]), "--fold", fold
        )
        assert status == 0 and "trained on" not in errors and not Path("no cache").exists()
        np.testing.assert_allclose(table(output)["score"], expected["score"], atol=1e-5)


def test_a_corpus_gets_the_mean_of_the_folds(cli, run, other_corpus):
    assert cli("predict", run.path, other_corpus, "--out", "scores.csv")[0] == 0
    folds = [covidnet.predict(run, other_corpus, fold=fold).scores["score"] for fold in range(3)]
    np.testing.assert_allclose(pd.read_csv("scores.csv")["score"], np.mean(folds, 0), atol=1e-6)
    assert covidnet.score("scores.csv", other_corpus)["tracks"]["audio"]["auc"] > 0.9


def test_good_files_are_scored_and_bad_ones_named(cli, run):
    status, output, errors = cli("predict", run.path, AWKWARD)
    bad = {"silence", "header-only", "zero-bytes", "web-page", "nan", "cut-off"}
    assert status == 2 and all(f"{name}." in errors for name in bad)
    assert set(table(output)["id"]) == {path.stem for path in AWKWARD.iterdir()} - bad
    assert cli("predict", run.path, AWKWARD / "nan.wav")[:2] == (2, "id,track,score,usable,reason\n")


def test_files_with_one_stem_are_told_apart_by_their_paths(run):
    files = [write_sound(name) for name in ("new/a/x.wav", "new/b/x.wav", "new/y.wav")]
    assert covidnet.predict(run, files).scores["id"].tolist() == ["a/x.wav", "b/x.wav", "y"]


def test_one_persons_files_get_a_fusion_score(cli, three_track_run):
    cough, speech = write_sound("a.wav"), AWKWARD / "phone.m4a"
    scores = table(cli("predict", three_track_run.path, f"cough={cough}", f"speech={speech}")[1]).set_index("track")[
        "score"
    ]
    assert scores["fusion"] == pytest.approx((scores["cough"] + scores["speech"]) / 2)
    assert table(cli("predict", three_track_run.path, cough, "--track", "cough")[1])["score"].tolist() == [
        scores["cough"]
    ]
    assert "--track" in cli("predict", three_track_run.path, cough)[2]


def test_a_blind_set_gets_a_file_for_each_track_under_its_own_ids(cli, three_track_run):
    write_lines("blind/links.csv", "BREATHING_ID COUGH_ID SPEECH_ID FUSION_ID", "b1 c2 s1 f1", "b2 c1 s2 f2")
    for modality in ("breathing", "cough", "speech"):
        for number in (1, 2):
            write_sound(f"blind/AUDIO/{modality}/{modality[0]}{number}.flac", number % 2)
    assert cli("predict", three_track_run.path, "blind", "--format", "dicova", "--out", "out")[0] == 0
    scores = {
        id: float(score)
        for path in Path("out").iterdir()
        for id, score in map(str.split, path.read_text().splitlines())
    }
    assert len(scores) == 8 and scores["f1"] == pytest.approx((scores["b1"] + scores["c2"] + scores["s1"]) / 3)


def test_a_damaged_or_hostile_model_is_not_loaded(run, corpus):
    shutil.copytree(run.path, "run")
    Path("run/audio/fold_1/model.pt").write_bytes(b"cos\nabort\n(tR.")
    with pytest.raises(covidnet.CovidnetError, match=r"fold_1.model.pt is damaged"):
        covidnet.predict("run", corpus)


def test_a_users_own_front_end_needs_trust(cli, tiny, corpus):
    source = """
from covidnet.frontends import LogMel

class Louder(LogMel):
    def forward(self, waveforms, lengths=None):
        return super().forward(2 * waveforms, lengths)
"""
    write_lines("own_features.py", source)
    covidnet.train(tiny, corpus, "run", overrides=["frontend.name=own_features.Louder"], fold=0)
    status, _, errors = cli("predict", "run", AWKWARD / "clean.wav", "--fold", 0)
    assert status == 2 and "--trust" in errors and "own_features.Louder" in errors
    assert cli("predict", "run", AWKWARD / "clean.wav", "--fold", 0, "--trust")[0] == 0


@pytest.mark.parametrize(
    ("file", "addition", "warns"),
    [("features", "GAIN = 3", True), ("settings", "GAIN = 3", True), ("features", "# a note", False)],
)
def test_code_that_was_edited_since_training_is_warned_of(cli, corpus, tmp_path, file, addition, warns):
    name = f"edited_{file}_{warns}"
    files = {
        "settings": write_lines(f"{name}_settings.py", "GAIN = 2"),
        "features": write_lines(
            f"{name}.py",
            "from covidnet.frontends import LogMel",
            f"from {name}_settings import GAIN",
            "class Louder(LogMel):",
            "    def forward(self, waveforms, lengths): return super().forward(GAIN * waveforms, lengths)",
        ),
    }
    train = ["train", "--config", "mfcc_pca_svm", "--data", corpus, "--out", "run", f"frontend.name={name}.Louder"]
    train += ["model.C=1", "model.gamma=1"]
    predict = ["predict", "run", AWKWARD / "clean.wav", "--trust", "--fold", 0]
    assert "has changed" not in cli(*train, "--fold", 0)[2] + cli(*predict)[2]
    files[file].write_text(files[file].read_text() + addition)
    assert [f"{name}.Louder has changed" in cli(*command)[2] for command in (predict, [*train, "--fold", 0])] == [
        warns
    ] * 2


@pytest.mark.slow
def test_a_single_sound_track_needs_no_other_sound_beside_a_joined_one(cli, three_sounds):
    keys = ["data.folds=2", "audio.sample_rate=16000", "model.C=1", "model.gamma=1"]
    joined_keys = [*keys, "data.modalities=[breathing, cough]", "inputs.join_modalities=true"]
    joined = covidnet.train("mfcc_pca_svm", three_sounds, "joined", overrides=joined_keys)
    single = covidnet.train("mfcc_pca_svm", three_sounds, "single", overrides=[*keys, "data.modalities=cough"])
    both, file = covidnet.fuse([joined, single], "both"), write_sound("a.wav", 1)
    assert cli("predict", both.path, file, "--track", "cough")[0] == 0
    assert covidnet.explain(both, file, track="cough").score == pytest.approx(
        covidnet.predict(single, file).scores["score"].item(), abs=1e-5
    )
    assert "needs breathing and cough together" in cli("predict", both.path, f"cough={file}")[2]
    with pytest.raises(covidnet.CovidnetError, match=r"cough\. Give one person's sounds"):
        covidnet.load(joined).score([0.1, 0.2], 16000)
    other = make_demo(Path("other"), 10, seed=1)
    tested = covidnet.evaluate(joined, other, "tested", track="breathing+cough", overrides=["data.link_subjects=false"])
    assert list(tested.metrics["tracks"]) == ["breathing+cough"]


def test_predict_and_evaluate_take_the_same_keys_from_a_run(corpus, other_corpus):
    """The run's columns fit the new table, and its pattern for the people does not."""

    def renamed(manifest, name, who):
        rows = [row.split(",") for row in manifest.read_text().splitlines()[1:]]
        lines = (
            f"{manifest.parent / file},{manifest.parent / rows[0][0]},{who}{file[1:-4]},{label}"
            for file, label, *_ in rows
        )
        return write_lines(name, "take,prompt,speaker,label", *lines)

    keys = ["data.folds=2", "model.C=1", "model.gamma=1", "data.columns.path=take", r"data.subject_pattern=ann\d+"]
    run = covidnet.train("mfcc_pca_svm", renamed(corpus, "first.csv", "ann"), overrides=keys)
    other = renamed(other_corpus, "second.csv", "bob")
    predicted, tested = covidnet.predict(run, other).scores, covidnet.evaluate(run, other, "tested").scores
    assert len(predicted) == 24 and predicted["id"].tolist() == tested["id"].tolist()
    np.testing.assert_allclose(predicted["score"], tested["score"], atol=1e-5)
