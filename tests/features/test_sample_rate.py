"""`audio.sample_rate: auto`, and the warning of a rate that leaves bands empty."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
import torch
from helpers import by_key, write_lines, write_sound

import covidnet
from covidnet.data.corpus import Recording
from covidnet.descriptors import DESCRIPTORS
from covidnet.features.sample_rate import own_rate
from covidnet.frontends import FRONTENDS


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
def test_the_corpus_own_rate(rates, frontend, expected):
    recordings = [Recording("", name, Path(), facts={"sample_rate": r}) for name, own in rates.items() for r in own]
    assert own_rate(recordings, {"name": frontend}) == expected
    assert own_rate(recordings, {"name": "joined", "parts": [{"name": frontend}]}) == expected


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
    "name", sorted({*FRONTENDS.entries, *DESCRIPTORS.entries} - {"joined", "pretrained", "vggish"})
)
def test_every_front_end_works_at_the_rate_of_a_stethoscope(name):
    rate = own_rate([Recording("", "", Path(), facts={"sample_rate": 4000})], {"name": name})
    sounds = np.random.default_rng(0).normal(size=(2, rate)).astype(np.float32)
    if name in FRONTENDS.entries:
        features = FRONTENDS.build({"name": name}, sample_rate=rate)(torch.from_numpy(sounds))[0].numpy()
        is_deaf = np.isclose(*features).all(0)
        assert is_deaf.mean() < 0.02  # the lowest of 64 Mel bands lies between two FFT bins
    else:
        features = DESCRIPTORS.build({"name": name}, sample_rate=rate)(sounds[0])
    assert np.isfinite(features).all()
