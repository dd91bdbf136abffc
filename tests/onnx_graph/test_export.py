"""`covidnet export`, whose files are run beside `predict`."""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import soundfile
import soxr
import torch
import transformers
from helpers import ROOT, TINY, write_classes, write_coughs, write_lines, write_sound
from onnx_graph.test_plain_frontends import compiled

import covidnet
from covidnet.config.plain_yaml import dump_yaml
from covidnet.estimators.fitting import fit
from covidnet.nn.detector import Detector
from covidnet.onnx_graph import fusion, models
from covidnet.onnx_graph.arrays import reshaped
from covidnet.stats.fusion_rules import learn
from covidnet.targets import BINARY, target_of_classes

pytestmark = pytest.mark.slow


class Exported:
    def __init__(self, path):
        self.session = onnxruntime.InferenceSession(path)
        self.metadata = self.session.get_modelmeta().custom_metadata_map
        self.rate = int(self.metadata["sample_rate"])

    def __call__(self, waveform, *rates):
        """Gives the score, whether it is usable, and why not."""
        feeds = waveform if isinstance(waveform, dict) else {"waveform": waveform}
        feeds = {name: np.float32(samples) for name, samples in feeds.items()}
        feeds |= {"sample_rate": np.array(rates)} if rates else {}
        score, usable, reasons = self.session.run(["score", "usable", "reasons"], feeds)
        names = json.loads(self.metadata["reasons"])
        return score, usable.item(), [name for name, applies in zip(names, reasons, strict=True) if applies]


def beeps(seconds, rate, label=1):
    return soundfile.read(write_sound("beeps.wav", label, 5, seconds, rate))[0]


@pytest.mark.xdist_group("exported")
def test_the_file_gives_predicts_scores_and_its_check(run, exported, other_corpus):
    file = Exported(exported)
    soundfile.write("long.wav", beeps(20, 16000), 16000)
    soundfile.write("tone.wav", 0.3 * np.sin(np.arange(8000) / 5), 16000)
    paths = [*sorted(other_corpus.parent.glob("*.wav"))[:8], Path("long.wav"), Path("tone.wav")]
    expected = covidnet.predict(run, paths, check=True).scores
    outputs = [file(soundfile.read(path)[0]) for path in paths]
    np.testing.assert_allclose([score[0] for score, *_ in outputs], expected["score"], atol=1e-4)
    assert ["; ".join(reasons) for *_, reasons in outputs] == expected["reason"].tolist()
    assert [usable for _, usable, _ in outputs] == expected["usable"].tolist() and set(expected["usable"]) == {0, 1}


@pytest.mark.xdist_group("exported")
@pytest.mark.parametrize("samples", [[], [0.5], np.zeros(9000), np.full(9000, 0.2), [0.1, np.nan, 0.3], [np.inf, 0.1]])
def test_what_is_no_sound_gets_no_score(exported, samples):
    score, usable, reasons = Exported(exported)(samples)
    assert np.isnan(score).all() and (usable, reasons) == (0, ["no sound"])


@pytest.mark.xdist_group("exported")
@pytest.mark.parametrize("rate", [4000, 11025, 16001, 44100, 96000])
def test_the_score_and_the_check_are_predicts_at_the_sounds_own_rate(run, exported, rate):
    samples = soundfile.read(write_sound("beeps.wav", 1, 500, 0.5, rate))[0]
    (expected,) = covidnet.predict(run, "beeps.wav").scores.itertuples()
    score, _, reasons = Exported(exported)(samples, rate)
    assert score == pytest.approx(expected.score, abs=2e-3) and "; ".join(reasons) == expected.reason


@pytest.mark.xdist_group("exported")
@pytest.mark.parametrize("rate", [-16000, 0, 44, 3999, 96001])
def test_a_rate_past_the_limits_gets_no_score(exported, rate):
    score, usable, _ = Exported(exported)(beeps(0.5, 16000), rate)
    assert np.isnan(score).all() and not usable


@pytest.mark.xdist_group("exported")
def test_the_file_and_its_card_tell_of_the_run_and_of_nobody(run, exported):
    metadata, card = Exported(exported).metadata, exported.with_suffix(".md").read_text()
    assert json.loads(metadata["classes"]) == ["negative", "positive"] and "not a diagnosis" in metadata["notice"]
    (point,) = (
        entry for entry in json.loads(metadata["thresholds"]) if (entry["for"], entry["rate"]) == ("specificity", 0.8)
    )
    assert point["value"] == covidnet.load(run).threshold(specificity=0.8).value and str(point["value"]) in card
    assert (
        f"{run.metrics['tracks']['audio']['auc']:.3f}" in card and "31 subjects" in card and "not a diagnosis" in card
    )
    for content in (exported.read_bytes(), card.encode()):
        assert not [
            secret
            for secret in (b"s07.wav", b"s07 ", b"s07,", str(ROOT).encode(), b"site-packages")
            if secret in content
        ]


@pytest.mark.parametrize("stored", sorted((ROOT / "tests/stored_runs").glob("format_*/")), ids=lambda path: path.name)
def test_a_run_of_an_earlier_release_is_exported(stored, cli):
    status, _, errors = cli("export", shutil.copytree(stored, "stored"), "--out", "old.onnx")
    assert status == 0 and "only says that there is sound" in errors
    file = Exported("old.onnx")
    samples = beeps(1.3, file.rate)
    assert file(samples)[0] == pytest.approx(covidnet.load("stored").score(samples, file.rate), abs=1e-4)


@pytest.mark.usefixtures("unreported")
def test_the_final_model_of_the_recipe_with_several_classes():
    torch.manual_seed(0)
    config = transformers.WhisperConfig(d_model=12, encoder_layers=3, decoder_layers=1, init_std=0.2)
    transformers.WhisperModel(config).save_pretrained("whisper")
    brief = ["data.classes=all", "data.folds=2", "audio.sample_rate=4000", "systems.2.frontend.model=whisper"]
    brief += [f"systems.{n}.{key}" for n in (0, 1) for key in ("training.min_batches=4", "trainer.max_epochs=1")]
    corpus = write_classes(Path("corpus"), {"a": 10, "b": 10, "c": 10})
    run = covidnet.train("recommended", corpus, overrides=brief, final=True)
    file, detector = Exported(covidnet.export(run, "all.onnx", final=True)), covidnet.load(run, final=True, check=False)
    samples = beeps(100, 4000, label=0)  # which the networks and Whisper both take in pieces
    np.testing.assert_allclose(file(samples)[0], detector.score(samples, 4000), atol=1e-4)
    choice = json.loads(file.metadata["class_choice"])
    best = np.argmax(choice["sharpness"] * np.log(file(samples[:1500])[0]) + choice["offsets"])
    assert json.loads(file.metadata["classes"])[best] == detector.predict(samples[:1500], 4000)
    assert "support vectors" not in Path("all.md").read_text() and "all 30 subjects" in Path("all.md").read_text()


@pytest.mark.usefixtures("unreported")
def test_the_cough_finder_is_inside():
    keys = ["audio.keep=coughs", "audio.sample_rate=16000", "data.folds=2", "model.C=1", "model.gamma=1"]
    run = covidnet.train("mfcc_pca_svm", write_coughs(Path("corpus")), overrides=keys)
    file = Exported(covidnet.export(run, "coughs.onnx", include_training_vectors=True))
    cough = soundfile.read(write_coughs(Path("new"), 2, 50).parent / "c51.wav")[0]
    in_hiss = np.pad(cough, 40000) + np.random.default_rng(0).normal(0, 0.001, len(cough) + 80000)
    assert file(in_hiss)[0] == pytest.approx(covidnet.load(run).score(in_hiss, 16000), abs=1e-4)
    higher = soxr.resample(in_hiss, 16000, 44100)
    assert file(higher, 44100)[0] == pytest.approx(covidnet.load(run).score(higher, 44100), abs=2e-3)
    score, usable, reasons = file(beeps(1, 16000))
    assert np.isnan(score).all() and not usable and "no cough" in reasons


def test_several_tracks_need_a_choice_and_their_fusion_takes_each_sound(three_track_run, three_sounds):
    with pytest.raises(covidnet.CovidnetError, match="Choose one with --track"):
        covidnet.export(three_track_run, "any.onnx")
    file = Exported(covidnet.export(three_track_run, "fused.onnx", track="fusion", fold=1))
    sounds = {
        name: soundfile.read(three_sounds.parent / name / "demo003.flac")[0]
        for name in ("breathing", "cough", "speech")
    }
    rates = {"breathing": 44100, "cough": 48000, "speech": 22050}
    unlike = {name: soxr.resample(samples, 44100, rates[name]) for name, samples in sounds.items()}
    score, *_ = file({f"waveform_{name}": samples for name, samples in unlike.items()}, *rates.values())
    assert score == pytest.approx(covidnet.load(three_track_run, fold=1).score(unlike, rates), abs=2e-3)
    sounds = {name: soxr.resample(samples, 44100, 16000) for name, samples in sounds.items()}
    expected = covidnet.load(three_track_run, fold=1).score(sounds, 16000)
    assert file({f"waveform_{name}": samples for name, samples in sounds.items()})[0] == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize(
    ("model", "is_whole"),
    [
        ({"name": "bigru", "units": 4, "pooling": "attention"}, True),
        ({"name": "bilstm", "units": 4, "layers": 1, "pooling": "statistics"}, True),
        ({"name": "dnn", "width": 8, "layers": 2}, False),
        ({"name": "cnn", "channels": 2}, True),
        ({"name": "temporal_cnn", "channels": 4}, True),
        ({"name": "resnet", "backbone": "resnet10t", "pretrained": False}, False),
    ],
    ids=lambda value: value["name"] if isinstance(value, dict) else "",
)
def test_each_network_takes_any_length_and_another_folds_weights(model, is_whole):
    keys = TINY | {"model": model, "normalise": "file", "training": {"whole_recordings": is_whole, "chunk_frames": 9}}
    config = covidnet.load_config(write_lines("config.yaml", dump_yaml(keys)))
    torch.manual_seed(0)
    first, second = Detector(config, 6, None), Detector(config, 6, None)
    if "units" in model:
        models.Networks(second)  # a recurrent network must not need to be the first that a program exports
    plain = compiled(lambda values: models.Networks(first).score(second, reshaped(values, -1, 6)))
    for count in (1, 2, 31, 700):
        frames = np.random.default_rng(count).normal(size=(count, 6)).astype("f")
        assert plain(frames.ravel())[0] == pytest.approx(second.score([frames])[0], abs=1e-5)
    assert first.score([frames])[0] != pytest.approx(second.score([frames])[0], abs=1e-4)


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("model", ["lr", "rbf", "linear", "poly", "sigmoid"])
def test_each_estimator_gives_scikit_learns_scores(model, count):
    rng, target = np.random.default_rng(0), target_of_classes("abcde" if count > 2 else None)
    config = covidnet.load_config(
        "mfcc_pca_svm", ["normalise=training", f"model.name={'lr' if model == 'lr' else 'svm'}"]
    )
    settings = {"C": 1, "penalty": "l2"} if model == "lr" else {"C": 1, "gamma": 1, "kernel": model}
    labels = np.array([0, 1, 3, 4][:count] * 15)  # of five classes, one was not met
    rows = (rng.normal(size=(len(labels), 6)) + labels[:, None] + 3).astype("f")
    fitted = fit(config, {"pca": 4, "settings": settings}, rows, labels, target=target)
    plain = compiled(lambda values: models.estimator_score(fitted, reshaped(values, -1, 6)))
    np.testing.assert_allclose(
        plain(rows[1:4].ravel()).ravel(), fitted.score_recordings([rows[1:4]]).ravel(), atol=1e-5
    )


@pytest.mark.parametrize("method", ["mean", "logit", "rank", "unanimous", "stacking", "best"])
def test_each_rule_of_fusion(method):
    rng = np.random.default_rng(0)
    scores = rng.random((40, 3))
    rule = learn(method, [1.0, 2.0, 0.5], scores, (scores[:, 0] + rng.random(40) > 1).astype(int))
    plain = compiled(lambda members: fusion.fused(BINARY, vars(rule), members[None, :]))
    for members in (*scores[:3], np.array([0, 1, 0.5])):
        assert plain(members)[0] == pytest.approx(rule(members[None])[0], abs=1e-5)


@pytest.mark.usefixtures("unreported")
def test_what_cannot_be_exported_is_named(corpus, cli):
    keys = ["frontend.name=cqcc", "frontend.backend=nnaudio", "model.name=rf", "model.trees=2", "inputs.metadata=age"]
    run = covidnet.train("mfcc_pca_svm", corpus, overrides=[*keys, "data.folds=2", "audio.sample_rate=8000"])
    status, _, errors = cli("export", run.path, "--out", "no.onnx")
    assert status == 2 and all(cause in errors for cause in ("nnaudio", "model is rf", "metadata (age)"))
    assert not list(Path().glob("no.*"))


def test_no_file_is_written_over_anothers_or_if_it_differs_from_predict(shallow_run, monkeypatch):
    write_lines("mine.md", "My notes")
    with pytest.raises(covidnet.CovidnetError, match="may not be covidnet's"):
        covidnet.export(shallow_run, "mine.onnx")
    with pytest.raises(covidnet.CovidnetError, match="no final model"):
        covidnet.export(shallow_run, "final.onnx", final=True)
    monkeypatch.setattr("covidnet.onnx_graph.frontends.FLOOR", 1.0)
    with pytest.raises(covidnet.CovidnetError, match="so no file was written"):
        covidnet.export(shallow_run, "wrong.onnx", include_training_vectors=True)
    assert not list(Path().glob("*.onnx"))


@pytest.mark.usefixtures("unreported")
@pytest.mark.parametrize("model", ["model.name=svm", "model.kernel=linear", "model.name=taylor_svm", "model.name=lr"])
def test_no_file_holds_a_training_vector_unless_that_is_asked_for(corpus, model):
    pca = "fitting.pca=null" if "kernel" not in model and "lr" not in model else "fitting.pca=99"
    run = covidnet.train(
        "mfcc_pca_svm", corpus, overrides=["data.folds=2", "audio.sample_rate=16000", "model.C=1", model, pca]
    )
    is_svm = model == "model.name=svm"
    if is_svm:
        with pytest.raises(covidnet.CovidnetError, match="--include-training-vectors"):
            covidnet.export(run, "model.onnx", fold=0)
        assert not list(Path().glob("model.*"))
    graph = onnx.load(covidnet.export(run, "model.onnx", fold=0, include_training_vectors=is_svm)).graph
    tensors = [
        *graph.initializer,
        *(attribute.t for node in graph.node for attribute in node.attribute if attribute.t.dims),
    ]
    width = np.load(run.fold("audio", 0).training_vectors)["rows"].shape[1]
    # The vectors, or axes that span them, would be a matrix with a side of their width.
    assert any(len(tensor.dims) == 2 and width in tensor.dims and min(tensor.dims) > 3 for tensor in tensors) == is_svm


def test_a_file_past_the_limit_is_refused_before_it_is_built(run, monkeypatch):
    monkeypatch.setattr(importlib.import_module("covidnet.api.export"), "_MOST_BYTES", 1000)
    monkeypatch.setattr("covidnet.onnx_graph.run_graph.RunGraph.build", None)
    with pytest.raises(covidnet.CovidnetError, match="2 GB"):
        covidnet.export(run, "large.onnx")
