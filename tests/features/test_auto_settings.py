"""The settings that follow from a corpus, and the warning of a rate that leaves bands empty."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
import torch
from helpers import by_key, write_lines, write_sound

import covidnet
from covidnet.corpus.corpus import Recording
from covidnet.descriptors import DESCRIPTORS
from covidnet.features.auto_settings import chunk_seconds, native_rate, rate_for_bandwidth, rate_for_full_bandwidth
from covidnet.frontends import FRONTENDS


def recordings_with(fact, values_by_modality):
    return [
        Recording("", modality, Path(), facts={fact: value})
        for modality, values in values_by_modality.items()
        for value in values
    ]


def corpus_at(rate, stored_rate=None):
    for index in range(12):
        path = write_sound(f"c/{index}.wav", index % 2, index, rate=rate)
        if stored_rate:
            soundfile.write(path, soxr.resample(soundfile.read(path)[0], rate, stored_rate), stored_rate)
    return write_lines("c/manifest.csv", "path,label", *(f"{index}.wav,{index % 2}" for index in range(12)))


@pytest.mark.parametrize(
    ("rates", "frontend", "expected"),
    [
        ({"cough": [8000, 48000, 44100, 44100, 192000]}, "logmel", 44100),
        ({"cough": [8000] * 5, "speech": [16000]}, "logmel", 16000),
        ({"heart": [2000]}, "logmel", 4000),
        ({"heart": [4000]}, "descriptors", 16000),
        ({"cough": [48000]}, "pretrained", 16000),
    ],
)
def test_the_native_rate_of_a_corpus(rates, frontend, expected):
    recordings = recordings_with("sample_rate", rates)
    assert native_rate(recordings, {"name": frontend}) == expected
    assert native_rate(recordings, {"name": "joined", "parts": [{"name": frontend}]}) == expected


@pytest.mark.parametrize(
    ("widths", "expected"),
    [
        ({"lung": [800, 969, 4000]}, 4000),
        ({"heart": [2000]}, 4000),
        ({"heart": [900] * 5, "cough": [2001]}, 8000),
        ({"cough": [3700, 7900, 23000]}, 16000),
        ({"cough": [23000]}, 16000),
    ],
)
def test_the_rate_for_a_bandwidth(widths, expected):
    recordings = recordings_with("bandwidth", widths)
    assert rate_for_bandwidth(recordings) == expected
    for recording in recordings:
        recording.facts["sample_rate"] = 44100
    assert rate_for_full_bandwidth(recordings, {"name": "logmel"}) == (44100 if expected == 16000 else expected)


@pytest.mark.parametrize(("durations", "expected"), [([0.2], 1), ([0.5, 1, 1.2, 1.6, 60], 1.6), ([20], 3)])
def test_the_length_of_a_chunk(durations, expected):
    assert chunk_seconds(recordings_with("duration", {"cough": durations})) == expected


@pytest.mark.parametrize(("rate", "expected", "threshold"), [(3500, 4000, 0), (7000, 8000, 0.01)])
@pytest.mark.usefixtures("unreported")
def test_the_quick_config_goes_by_the_sound_and_not_by_its_files_rate(cli, rate, expected, threshold):
    command = ["train", "--config", "quick", "--data", corpus_at(rate, 48000), "--out", "run", "data.folds=2"]
    command += ["trainer.max_epochs=1", "training.min_batches=2", "training.batch_size=4"]
    status, _, errors = cli(*command, "--fold", 0)
    assert status == 0 and "Warning" not in errors
    config = covidnet.Run("run").config()
    assert (config.audio.sample_rate, config.audio.activity_threshold) == (expected, threshold)
    assert config.training.refit is True  # since the corpus is small
    assert config.training.chunk_frames == 62  # a second, in frames of 16 ms
    assert "keeping 1 of 2" in cli(*command)[2]


@pytest.mark.parametrize("name", ["logmel", "mfcc"])
def test_a_window_and_a_hop_may_be_times(name):
    sound = torch.randn(1, 4000)
    by_time, by_samples = (
        FRONTENDS.build({"name": name, "window": window, "hop": hop}, sample_rate=8000)(sound)[0]
        for window, hop in (("32ms", "12.5 ms"), (256, 100))
    )
    assert by_time.equal(by_samples)
    with pytest.raises(covidnet.CovidnetError, match="a time such as 32ms, found '2 min'"):
        FRONTENDS.build({"name": name, "hop": "2 min"}, sample_rate=8000)


@pytest.mark.usefixtures("unreported")
def test_a_run_stores_the_number_and_is_the_run_of_that_number(cli):
    keys = ["data.folds=2", "model.C=1", "model.gamma=1"]
    auto = covidnet.train("mfcc_pca_svm", corpus_at(8000), "auto", overrides=[*keys, "audio.sample_rate=auto"])
    fixed = covidnet.train("mfcc_pca_svm", "c", "fixed", overrides=[*keys, "audio.sample_rate=8000"])
    assert auto.config().audio.sample_rate == 8000 and by_key(auto.scores).equals(by_key(fixed.scores))
    again = cli("train", "--config", "mfcc_pca_svm", "--data", "c", "--out", "auto", *keys, "audio.sample_rate=auto")
    assert again[0] == 0 and "keeping 2 of 2" in again[2]


@pytest.mark.parametrize(
    ("rate", "stored_rate", "asked", "advice"),
    [(4000, None, 44100, "auto"), (7000, 48000, "auto", 8000), (4000, None, "auto", None), (16000, None, 44100, None)],
)
def test_a_rate_far_above_the_bandwidth_is_warned_of(cli, rate, stored_rate, asked, advice):
    data = corpus_at(rate, stored_rate)
    status, _, errors = cli(
        "submit", "--config", "mel_bilstm", "--data", data, "--dry-run", f"audio.sample_rate={asked}"
    )
    assert status == 0 and (f"Try audio.sample_rate={advice}." in errors if advice else "Warning" not in errors)


@pytest.mark.parametrize(
    "name",
    sorted({*FRONTENDS.entries, *DESCRIPTORS.entries} - {"joined", "pretrained", "vggish", "embedding", "table"}),
)
def test_every_front_end_works_at_the_rate_of_a_stethoscope(name):
    rate = native_rate([Recording("", "", Path(), facts={"sample_rate": 4000})], {"name": name})
    seconds = 21 if name == "rhythm" else 1  # its longest lag
    sounds = np.random.default_rng(0).normal(size=(2, seconds * rate)).astype(np.float32)
    if name in FRONTENDS.entries:
        features = FRONTENDS.build({"name": name}, sample_rate=rate)(torch.from_numpy(sounds))[0].numpy()
        is_deaf = np.isclose(*features).all(0)
        assert is_deaf.mean() < 0.02  # the lowest of 64 Mel bands lies between two FFT bins
    else:
        vowel = 0.01 * sounds[0] + 0.5 * (np.arange(len(sounds[0])) * 125 / rate % 1)
        features = DESCRIPTORS.build({"name": name}, sample_rate=rate)(
            vowel if name in ("praat", "egemaps") else sounds[0]
        )
    assert np.isfinite(features).all()
