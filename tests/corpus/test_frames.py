"""A dict as a config, and a DataFrame as a corpus or as scores."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import torch
from helpers import TINY, TINY_EVENTS, write_events
from sklearn.svm import SVC

import covidnet
from covidnet import CovidnetError

SHALLOW = ["data.folds=3", "audio.sample_rate=16000"]


def in_memory(manifest, dtype="float64"):
    frame = pd.read_csv(manifest)
    sounds = {path: soundfile.read(manifest.parent / path, dtype=dtype) for path in frame["path"]}
    frame["waveform"] = [sounds[path][0] for path in frame["path"]]
    frame["sample_rate"] = [sounds[path][1] for path in frame["path"]]
    return frame.set_axis([Path(path).stem for path in frame.pop("path")])


@pytest.mark.usefixtures("unreported")
def test_waveforms_and_a_dict_give_the_scores_of_their_files(run, corpus):
    trained = covidnet.train(TINY, in_memory(corpus), "run")
    pd.testing.assert_frame_equal(trained.scores, run.scores, check_exact=True)


@pytest.mark.usefixtures("unreported")
def test_a_frame_is_resumed_even_after_the_cache_was_cleared(shallow_run, corpus):
    frame, keys = in_memory(corpus, "int16"), [*SHALLOW, "resources.cache=cache"]
    begun = covidnet.train("mfcc_pca_svm", frame, overrides=keys, fold=0)
    first = begun.fold("audio", 0).estimator.stat().st_mtime_ns
    assert covidnet.inspect_cache("cache")["kinds"]["DataFrames"] > frame["waveform"].map(len).sum() * 4
    assert not next(Path("cache/frames").glob("frame-*")).stat().st_mode & 0o077
    shutil.rmtree("cache")
    with pytest.raises(CovidnetError, match="copy of a DataFrame, and is gone"):
        covidnet.train(begun.config_file, out=begun.path)
    finished = covidnet.train("mfcc_pca_svm", frame.copy(), overrides=keys)
    assert finished.path == begun.path and finished.fold("audio", 0).estimator.stat().st_mtime_ns == first
    pd.testing.assert_frame_equal(finished.scores, shallow_run.scores)


def test_a_frame_is_screened_as_files_are(corpus):
    frame = in_memory(corpus)
    sound = frame["waveform"].iloc[0]
    others = [
        np.zeros(900),
        np.full(900, np.nan),
        np.zeros(0),
        None,
        sound,
        torch.tensor(np.c_[sound, sound][::-1].copy()),
    ]
    extra = pd.DataFrame({"waveform": pd.Series(others, dtype=object), "sample_rate": 16000, "label": "n"})
    summary = covidnet.inspect_corpus(pd.concat([frame, extra.set_axis(list("tuvwxy"))]))
    assert summary["recordings"] == 32 and summary["rows_without_audio"] == ["row 34"]
    assert {entry["path"]: entry["cause"] for entry in summary["skipped"]} == {
        **dict.fromkeys(("t.wav", "u.wav", "v.wav"), "unusable"),
        "s00.wav": "duplicate",
    }
    assert json.loads(json.dumps(summary))["recordings"] == 32


def test_paths_count_from_the_working_folder_and_a_named_index_is_a_column(corpus, monkeypatch):
    monkeypatch.chdir(corpus.parent)
    frame = pd.read_csv(corpus).assign(
        subject=np.arange(31) // 2 + 1234567890123.0, label=lambda rows: rows["label"] == "p"
    )
    summary = covidnet.inspect_corpus(frame.set_index("subject"))
    assert (summary["recordings"], summary["subjects"], summary["positive"]) == (31, 16, 15)


def test_rows_of_events_may_share_a_waveform(tmp_path):
    manifest = write_events(tmp_path / "timed", 6)
    keys = {"data.target": "events", "data.folds": TINY_EVENTS["data.folds"]}
    of_frame, of_files = (covidnet.inspect_corpus(source, keys) for source in (in_memory(manifest), manifest))
    assert of_frame["recordings"] == 6 and of_frame["classes"] == of_files["classes"]


@pytest.mark.usefixtures("unreported")
def test_the_other_functions_take_frames(run, shallow_run, other_corpus):
    frame = in_memory(other_corpus)
    expected = covidnet.predict(shallow_run, other_corpus).scores
    pd.testing.assert_frame_equal(covidnet.predict(shallow_run, frame.drop(columns="label")).scores, expected)
    np.testing.assert_allclose(
        covidnet.evaluate(shallow_run, frame, "tested").scores["score"], expected["score"], atol=1e-5
    )
    loaded = covidnet.load(shallow_run).score(frame["waveform"], frame["sample_rate"])
    np.testing.assert_allclose(loaded, expected["score"], atol=1e-5)
    assert covidnet.explain(shallow_run, frame[:1]).score == pytest.approx(expected["score"][0], abs=1e-5)
    assert len(covidnet.FoldDataModule(TINY, frame).train_dataloader())
    assert len(covidnet.submit(TINY, frame, dry_run=True).tasks) > 3

    auc = run.metrics["tracks"]["audio"]["auc"]
    assert covidnet.score(run.scores)["tracks"]["audio"]["auc"] == auc
    bare = run.scores[["id", "fold", "score"]]
    assert covidnet.score(bare, run.scores[["id", "label"]])["tracks"]["audio"]["auc"] == auc
    fused = covidnet.fuse([run.scores, shallow_run.scores], "fused")
    means = pd.concat([run.scores, shallow_run.scores]).groupby("id")["score"].mean()
    np.testing.assert_allclose(fused.scores["score"], means[fused.scores["id"]], atol=1e-6)


def test_a_dict_may_have_dotted_keys_classes_and_numpy_values():
    config = covidnet.load_config(
        {"frontend.name": "mfcc", "model": {"name": SVC, "C": np.float32(2)}, "seed": np.int64(3)}
    )
    assert config.model.model_dump() == {"name": "sklearn.svm._classes.SVC", "C": 2.0} and config.seed == 3
    recipe = covidnet.load_config({"systems": ["quick", {"config": "mel_bilstm", "seed": 4}]})
    assert [(system.name, system.seed) for system in recipe.systems] == [("quick", 0), ("mel_bilstm", 4)]


ROW = {"waveform": [np.ones(9)], "sample_rate": 16000, "label": "p"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: covidnet.train(3), "a shipped name or a dict, found int"),
        (lambda: covidnet.train({"frontend": {"name": "mfcc"}}), "'model' is missing"),
        (lambda: covidnet.train({"model": SVC()}), "model: a config holds text.*found SVC"),
        (lambda: covidnet.train("quick", overrides="seed=1"), "Expected overrides such as"),
        (lambda: covidnet.train("quick", np.ones((3, 9))), "data: expected a path or a DataFrame, found ndarray"),
        (lambda: covidnet.train("quick", pd.DataFrame()), "has no rows"),
        (lambda: covidnet.train("quick", pd.DataFrame(ROW).drop(columns="sample_rate")), "lacks the column"),
        (lambda: covidnet.train("quick", pd.DataFrame(ROW | {"sample_rate": 16.5})), "row 0: expected its sample rate"),
        (lambda: covidnet.train("quick", pd.DataFrame(ROW | {"waveform": ["a.wav"]})), "row 0: expected an array"),
        (lambda: covidnet.train("quick", pd.DataFrame({"audio": [np.ones(9)]})), "arrays under 'audio'"),
        (
            lambda: covidnet.train(
                "quick", pd.DataFrame(ROW | {"subject": [None], "id": "a"}).iloc[[0, 0]].assign(subject=["a", None])
            ),
            "The DataFrame, row 1: 'subject' is empty",
        ),
        (lambda: covidnet.score([0.1, 0.9]), "scores: expected a path or a DataFrame, found list"),
        (lambda: covidnet.fuse([{}, {}], "out"), "inputs: expected a path or a DataFrame, found dict"),
        (lambda: covidnet.load(None), "Expected a run or the path of its folder, found NoneType"),
        (lambda: covidnet.inspect_corpus({"path": []}), "corpus: expected a path or a DataFrame, found dict"),
    ],
)
def test_anything_else_gets_a_clear_error(call, message):
    with pytest.raises(CovidnetError, match=message):
        call()
