"""The corpora in tests/cases, each of a kind that users bring."""

import shutil

import numpy as np
import pytest
from helpers import CASES, by_key, load, train_unreported, write_lines

import covidnet
from covidnet import CovidnetError, inspect_corpus
from covidnet.audio.decode import decode_file
from covidnet.config import DataConfig
from covidnet.corpus.splits import make_folds

pytestmark = pytest.mark.slow

QUICK = ["audio.sample_rate=auto", "model.C=1", "model.gamma=1"]


def counts(summary):
    return tuple(summary[key] for key in ("recordings", "samples", "subjects", "positive"))


def test_odd_audio():
    summary = inspect_corpus(CASES / "audio", ["audio.max_seconds=20"])
    assert summary["recordings"] == 5 and not summary["skipped"] and not summary["audio_without_rows"]


@pytest.mark.parametrize(
    ("name", "seconds"),
    {
        "positive/gsm.wav": 1,
        "positive/rate-changes.mp3": 2.1,
        "negative/video.MOV": 1,
        "negative/overlapping-pages.ogg": 10,
        "negative/variable-rate.mp3": 10,
    }.items(),
)
def test_odd_audio_has_its_length(name, seconds):
    decoded = decode_file(CASES / "audio" / name, 20)
    assert len(decoded.samples) / decoded.sample_rate == pytest.approx(seconds, abs=0.06)


def test_a_speaker_column_beside_a_clips_id():
    summary = inspect_corpus(CASES / "speaker-column")
    assert counts(summary)[:3] == (30, 30, 10) and summary["has_subject_ids"]
    assert summary["columns_used"] == {"path": "wav", "id": "ID", "subject": "spk_id"}


def test_segments():
    corpus = load(CASES / "segments")
    assert [recording.facts["duration"] for recording in corpus.recordings] == [1] * 8
    assert len({sample.subject for sample in corpus.samples.values()}) == 4


def test_a_fixed_split_as_a_column_and_as_folders(cli):
    column, folders = (make_folds(load(CASES / "fixed-split" / name), DataConfig()) for name in ("list.csv", "folders"))
    assert column == folders and [(len(f.fit), len(f.inner), len(f.scored)) for f in column] == [(16, 8, 8)]
    assert set(column[0].scored) == {path.stem for path in CASES.glob("fixed-split/folders/test/*/*")}
    assert "Split: fixed, from the column 'split'" in cli("inspect", CASES / "fixed-split")[1]


def test_every_command_works_on_a_fixed_split(cli, tiny):
    data = CASES / "fixed-split/folders"
    for command in (
        ("train", "--config", tiny, "--data", data, "--out", "a", "trainer.max_epochs=1"),
        ("train", "--config", "mfcc_pca_svm", "--data", data, "--out", "b", *QUICK),
        ("fuse", "a", "b", "--out", "fused", "--method", "adaptive"),
        ("fuse", "a", "b/scores.csv", "--out", "bare", "--method", "stacking"),
        ("predict", "fused", data / "test"),
        ("score", "fused/scores.csv"),
        ("report", "a", "b", "--out", "both.html"),
        ("status", "a"),
        ("extract", "--config", tiny, "--data", data, "--out", "features"),
        ("submit", "--config", tiny, "--data", data, "--dry-run"),
        ("rank", "--data", data, "--out", "ranked", "--classifier", "lr", "frontend.features=[rms]"),
    ):
        status, _, errors = cli(*command)
        assert status == 0 and "failed" not in errors, (command, errors)
    fused = covidnet.Run("fused")
    assert (len(fused.scores), len(fused.inner_scores)) == (8, 8) and "tracks" in fused.metrics["audit"]


@pytest.mark.parametrize("name", ["bare-names", "bare-names/list.csv"])
def test_bare_names(name):
    assert counts(inspect_corpus(CASES / name)) == (4, 4, 4, 2)


def test_class_names():
    assert counts(inspect_corpus(CASES / "class-names", ["data.positive=abnormal"])) == (4, 4, 4, 2)
    with pytest.raises(CovidnetError, match=r"folders abnormal, normal are classes.*data\.positive=abnormal"):
        inspect_corpus(CASES / "class-names")


@pytest.mark.parametrize(
    ("name", "recordings", "subjects", "seconds", "notice"),
    [
        ("times-with-days/list.csv", 8, 4, 0.5, ""),
        ("paths-of-another-machine/list.csv", 4, 4, 0.25, "is for sounds/p0/take0.wav"),
        ("letter-case/list.csv", 4, 4, 0.25, "'REC0000.wav' is for REC0000.WAV"),
        ("no-header/list.csv", 4, 4, 0.25, "has no header"),
        ("row-without-upload/list.csv", 4, 4, 0.25, "left out (row 4)"),
        ("channel-column/list.csv", 8, 8, 0.25, "the channel that 'channel' gives"),
        ("times-across-files/list.txt", 8, 4, 0.25, "'File Offset (s)'"),
        ("tag-before-wav", 4, 4, 0.25, ""),
    ],
)
@pytest.mark.parametrize("keys", [[], ["data.positive=1"]])
def test_ordinary_tables_and_files(name, recordings, subjects, seconds, notice, keys):
    for path in {CASES / name, CASES / name.partition("/")[0]}:
        summary = inspect_corpus(path, keys * ("/" in name))
        assert counts(summary) == (recordings, recordings, subjects, recordings // 2)
        assert {group["seconds"][key] for group in summary["groups"] for key in ("min", "max")} == {seconds}
        assert not summary["skipped"] and not summary["audio_without_rows"] and notice in " ".join(summary["notices"])
        assert summary["rows_without_audio"] == ["row 4"] * name.startswith("row")


def test_one_extra_cough():
    run = train_unreported("mfcc_pca_svm", CASES / "one-extra-cough", overrides=[*QUICK, "data.folds=2"])
    tracks = run.metrics["tracks"]
    assert [tracks[name]["samples"] for name in ("cough", "speech", "fusion")] == [11, 10, 11]
    assert tracks["cough"]["by_subject"]["samples"] == 10 and "by_subject" not in tracks["speech"]
    assert set(run.scores.query("track == 'speech'")["id"]) == {f"p{index}" for index in range(10)}
    assert any("p0#2" in notice for notice in run.metrics["notices"])


def test_a_column_for_each_sound():
    corpus = load(CASES / "column-per-sound/list.csv")
    assert (len(corpus.samples), len(corpus.recordings), corpus.modalities) == (6, 11, ["breath", "cough"])


def test_overlapping_lists_through_training_fusion_and_scoring(tiny):
    data = CASES / "dicova1-overlapping"
    run = covidnet.train("mfcc_pca_svm", data, "run", overrides=QUICK)
    scores, metrics = run.scores, run.metrics["tracks"]["cough"]
    assert scores.groupby(["repeat", "fold"]).size().to_dict() == {(k, k): 8 for k in range(5)}
    assert metrics["samples"] == scores["id"].nunique() < 40 and "tracks" in run.metrics["audit"]
    assert metrics["auc_pooled"] == pytest.approx(metrics["auc"])  # no two folds are pooled
    for k, part in scores.groupby("fold"):
        write_lines(f"theirs/fold_{k + 1}.txt", *(f"{id} {score}" for id, score in part[["id", "score"]].to_numpy()))
    scored = covidnet.score("theirs", data / "metadata.csv", folds=data / "LISTS")["tracks"]["audio"]
    assert (scored["auc_ci"], scored["brier"]) == (metrics["auc_ci"], pytest.approx(metrics["brier"]))
    shutil.copytree("run", "twin")
    for other, method in (("theirs", "mean"), ("twin", "adaptive")):
        fused = covidnet.fuse(["run", other], f"fused_{method}", method=method)
        np.testing.assert_allclose(by_key(fused.scores), by_key(scores), atol=2e-3)


def test_a_blind_submission_holds_the_listed_ids_alone(run):
    data = shutil.copytree(CASES / "dicova1-overlapping", "d")
    write_lines("d/LISTS/eval_list.txt", "id03_cough", "id07_cough")
    lines = covidnet.predict(run, data).as_dicova()["audio"].splitlines()
    assert [line.split()[0] for line in lines] == ["id03_cough", "id07_cough"]
