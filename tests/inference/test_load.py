import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from helpers import AWKWARD, snapshot, train_unreported, write_sound

import covidnet
from covidnet.audio import stretches

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("load")]

NOISE = np.random.default_rng(0).normal(size=8000)


@pytest.fixture(scope="module")
def fused(run, shallow_run, tmp_path_factory):
    return covidnet.fuse([run, shallow_run], tmp_path_factory.mktemp("fused") / "run", method="stacking")


@pytest.fixture(scope="module")
def detector(fused):
    return covidnet.load(fused)


def test_an_array_or_tensor_of_any_form_gets_its_files_score(fused, detector):
    stereo = np.stack([soundfile.read(write_sound(f"{c}.wav", c, rate=22050))[0] for c in (0, 1)], 1) * [1, 0.8] + 0.1
    soundfile.write("stereo.wav", stereo, 22050)
    floats, integers = (soundfile.read("stereo.wav", dtype=kind)[0] for kind in ("float64", "int16"))
    expected = covidnet.predict(fused, "stereo.wav").scores["score"].item()
    forms = [floats, floats.T, integers, integers.astype(int), torch.tensor(floats.T, requires_grad=True)]
    forms += [floats.mean(1), floats.mean(1).tolist(), floats.mean(1)[None]]
    scores = [detector.score(form, 22050) for form in forms]
    assert scores == pytest.approx([expected] * len(forms), abs=1e-5) and {type(score) for score in scores} == {float}
    assert np.array_equal(floats, soundfile.read("stereo.wav")[0])


def test_a_batch_of_mixed_rates_gets_its_files_scores(fused, detector):
    files = [write_sound(f"{rate}.wav", rate % 3 == 0, seconds=rate / 4e4, rate=rate) for rate in (8000, 48000, 16000)]
    waveforms, rates = zip(*map(soundfile.read, files), strict=True)
    expected = covidnet.predict(fused, files).scores["score"]
    np.testing.assert_allclose(detector.score(waveforms, rates), expected, atol=1e-5)
    np.testing.assert_allclose(detector.score(np.tile(waveforms[0], (3, 2, 1)), 8000), [expected[0]] * 3, atol=1e-5)


def test_one_persons_sounds_get_the_scores_of_their_files(three_track_run):
    files = {"cough": write_sound("a.wav", 1, rate=44100), "speech": write_sound("b.wav")}
    table = covidnet.predict(three_track_run, [f"{name}={path}" for name, path in files.items()]).scores
    expected, detector = dict(zip(table["track"], table["score"], strict=True)), covidnet.load(three_track_run)
    sounds, rates = {name: soundfile.read(path)[0] for name, path in files.items()}, {"cough": 44100, "speech": 16000}
    assert detector.tracks == ["breathing", "cough", "speech", "fusion"]
    assert detector.score(sounds, rates) == pytest.approx(expected["fusion"], abs=1e-5)
    assert detector.score(sounds["cough"], 44100, track="cough") == pytest.approx(expected["cough"], abs=1e-5)
    people = detector.score([sounds, {"speech": sounds["speech"]}], rates)
    np.testing.assert_allclose(people, [expected["fusion"], expected["speech"]], atol=1e-5)
    for waveform, track, message in [
        (NOISE, None, "Say which this is"),
        ({"caugh": NOISE}, None, "Did you mean 'cough'"),
        ({"cough": NOISE}, "speech", "Expected the sounds speech, found cough"),
        ({}, None, "found none"),
        ({"cough": NOISE, "speech": 0 * NOISE}, None, "The speech cannot be scored: silent"),
    ]:
        with pytest.raises(covidnet.CovidnetError, match=message):
            detector.score(waveform, 16000, track)


def test_metadata_reaches_a_model_that_takes_it(corpus):
    keys = ["data.folds=2", "audio.sample_rate=16000", "inputs.metadata=age"]
    run, file = train_unreported("mfcc_pca_svm", corpus, "run", overrides=keys), AWKWARD / "clean.wav"
    expected = [covidnet.predict(run, [file, f"age={age}"]).scores["score"].item() for age in (20, 90)]
    detector, (waveform, rate) = covidnet.load(run), soundfile.read(file)
    scores = detector.score([waveform] * 2, rate, metadata=[{"age": 20}, {"Age": 90}])
    assert scores == pytest.approx(expected, abs=1e-6) and abs(scores[0] - scores[1]) > 1e-4
    with pytest.raises(covidnet.CovidnetError, match="also takes 'age'"):
        detector.score(waveform, rate)


@pytest.mark.parametrize(
    ("waveform", "rate", "message"),
    [
        (np.zeros(8000), 16000, "silent"),
        (np.full(8000, 128, np.uint8), 16000, "silent"),
        (np.zeros(0), 16000, "empty"),
        ([], 16000, "empty"),
        (torch.zeros(2, 0), 16000, "empty"),
        (np.r_[NOISE, np.nan], 16000, "NaN or infinite"),
        (NOISE * 1e300, 16000, "NaN or infinite"),
        ([NOISE, np.r_[NOISE, np.inf]], 16000, "at index 1"),
        (NOISE * 1j, 16000, "real numbers"),
        (None, 16000, "real numbers"),
        ("a.wav", 16000, "covidnet.predict"),
        (NOISE.reshape(16, -1), 16000, "a batch as a list"),
        (NOISE, 44.1, "whole number of Hz"),
        (NOISE, None, "whole number of Hz"),
        (16000, NOISE, "whole number of Hz"),
        ([NOISE] * 3, [16000] * 2, "one for each of the 3"),
        (np.tile(NOISE, 8), 100, "longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(detector, waveform, rate, message):
    with pytest.raises(covidnet.CovidnetError, match=message):
        detector.score(waveform, rate)


def test_it_reads_once_writes_nothing_and_leaves_the_random_numbers_alone(fused, detector, monkeypatch):
    monkeypatch.setenv("COVIDNET_CACHE", "cache")
    before, state = snapshot(shutil.copytree(fused.path, "run")), torch.get_rng_state()
    loaded = covidnet.load("run")
    assert snapshot(".") == before
    shutil.rmtree("run")
    assert loaded.score(NOISE, 16000) == detector.score(NOISE, 16000)
    assert not list(Path().iterdir()) and torch.equal(state, torch.get_rng_state())


def test_threads_get_the_same_scores_and_leave_torchs_settings(run, detector):
    detectors, sounds = [detector, covidnet.load(run)], np.random.default_rng(1).normal(size=(12, 16000))
    jobs = [(loaded, sound) for sound in sounds for loaded in detectors]
    expected = [loaded.score(sound, 16000) for loaded, sound in jobs]
    with ThreadPoolExecutor(8) as pool:
        for _ in range(3):
            assert list(pool.map(lambda job: job[0].score(job[1], 16000), jobs)) == expected
            assert not torch.backends.cudnn.deterministic


def test_predict_decodes_a_file_once_for_all_members(fused, monkeypatch):
    decoded, decode = [], stretches.decode_file
    monkeypatch.setattr(stretches, "decode_file", lambda path, limit: decoded.append(path.name) or decode(path, limit))
    assert len(covidnet.predict(fused, [write_sound("a.wav"), write_sound("b.wav")]).scores) == 2
    assert sorted(decoded) == ["a.wav", "b.wav"]


def test_a_threshold_belongs_to_the_models_that_were_loaded(run, shallow_run):
    loaded = covidnet.load(shutil.copytree(run.path, "run"))
    shutil.rmtree("run")
    shutil.copytree(shallow_run.path, "run")
    assert loaded.threshold(specificity=0.8) == covidnet.load(run).threshold(specificity=0.8)
    Path("run/scores.csv").unlink()
    unfinished = covidnet.load("run", fold=0)
    assert 0 <= unfinished.score(NOISE, 16000) <= 1
    with pytest.raises(covidnet.CovidnetError):
        unfinished.threshold(specificity=0.8)


def test_odd_arguments_are_understood_or_named(detector):
    assert detector.score(torch.tensor(NOISE).to_sparse(), 16000) == detector.score(NOISE, 16000)
    assert detector.threshold(specificity=0.8, modalities=np.array(["audio"])) == detector.threshold(specificity=0.8)
    for arguments, message in [
        ({"specificity": "0.9"}, "expected a number"),
        ({"specificity": 0.01}, "at least 0.059"),
        ({"specificity": 0.8, "modalities": []}, "found none"),
    ]:
        with pytest.raises(covidnet.CovidnetError, match=message):
            detector.threshold(**arguments)
    with pytest.raises(covidnet.CovidnetError, match="a batch as a list of dicts"):
        detector.score({"audio": [NOISE, NOISE]}, 16000)


def test_an_embedding_is_what_the_head_is_given(run, shallow_run, corpus, capsys):
    sounds = [np.random.default_rng(seed).normal(size=3300) for seed in range(3)]  # one chunk each
    loaded = covidnet.load(run, fold=1)
    (model,) = next(iter(loaded._scorer.ensemble._models.values())).by_track["audio"]
    vectors = loaded.embed(sounds, 16000)
    scores = model.detector.classifier.head(torch.from_numpy(vectors)).sigmoid().flatten()
    np.testing.assert_allclose(scores.detach(), loaded.score(sounds, 16000), atol=1e-6)
    np.testing.assert_allclose(np.split(covidnet.load(run).embed(sounds[0], 16000), 3)[1], vectors[0], atol=1e-6)

    shallow = covidnet.load(shallow_run, fold=0)
    (model,) = next(iter(shallow._scorer.ensemble._models.values())).by_track["audio"]
    np.testing.assert_allclose(
        model.fitted.head.scores(shallow.embed(sounds, 16000)), shallow.score(sounds, 16000), atol=1e-5
    )
    assert "hold their labels" not in capsys.readouterr().err
    shallow.embed(*soundfile.read(corpus.parent / f"{shallow_run.folds()[0].fit[0]}.wav"))
    assert "hold their labels" in capsys.readouterr().err


def test_a_person_is_embedded_by_all_their_sounds(three_track_run):
    loaded, sound = covidnet.load(three_track_run, fold=0), np.random.default_rng(0).normal(size=8000)
    each = [loaded.embed(sound, 16000, track) for track in ("breathing", "cough", "speech")]
    np.testing.assert_allclose(
        loaded.embed(dict.fromkeys(("speech", "cough", "breathing"), sound), 16000), np.hstack(each)
    )
    with pytest.raises(covidnet.CovidnetError, match="Expected all of breathing, cough, speech"):
        loaded.embed({"cough": sound}, 16000)
