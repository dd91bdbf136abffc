import os
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import write_corpus, write_sound

import covidnet
from covidnet.audio.clean import clean
from covidnet.audio.decode import decode_file
from covidnet.config import AudioConfig
from covidnet.features.cache import Part
from covidnet.features.dataset import Dataset
from covidnet.features.extraction import Extractor
from covidnet.frontends import LogMel


@pytest.fixture
def extract(tiny, monkeypatch):
    """Gives the first recording's features, and how many recordings had to be computed."""
    manifest = write_corpus(Path("corpus"), 3)
    computed = []
    call = Extractor.__call__

    def counting_call(extractor, waveforms):
        computed.extend(waveforms)
        return call(extractor, waveforms)

    monkeypatch.setattr(Extractor, "__call__", counting_call)

    def run(*keys):
        computed.clear()
        covidnet.extract(tiny, manifest, "out", overrides=["resources.cache=cache", *keys], overwrite=True)
        return np.load("out/audio/s00.npy"), len(computed)

    return run


def test_features_are_the_front_ends_normalised_per_file(extract):
    waveform = clean(decode_file(Path("corpus/s00.wav"), 9), AudioConfig(sample_rate=16000))
    plain = LogMel(16000, n_mels=12, deltas=0)(torch.from_numpy(waveform)[None])[0][0].numpy()
    np.testing.assert_allclose(extract()[0], (plain - plain.mean(0)) / plain.std(0), atol=1e-4)
    np.testing.assert_allclose(extract("pool=mean,max")[0], [np.r_[plain.mean(0), plain.max(0)]], atol=1e-4)


def test_only_what_shapes_the_features_makes_new_ones(extract):
    assert extract()[1] == 3
    assert extract("seed=5", "model.units=3", "frontend.f_min=0", "audio.max_seconds=50")[1] == 0
    for key in (
        "frontend.f_min=50",
        "audio.activity_threshold=0.1",
        "normalise=none",
        "audio.drop_frames_below_db=9",
    ):
        assert extract(key)[1] == 3


def test_quiet_frames_are_dropped(extract):
    # The tone sounds for half the time, 13 dB over the noise.
    assert 0.45 < len(extract("audio.drop_frames_below_db=6")[0]) / len(extract()[0]) < 0.7


def test_a_changed_file_is_never_served_from_the_cache(extract):
    time.sleep(0.06)  # so that screening goes by the file's time stamps
    before, stamp = extract()[0], Path("corpus/s00.wav").stat()
    os.utime(write_sound("corpus/s00.wav", 1, seconds=0.4), ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert Path("corpus/s00.wav").stat().st_size == stamp.st_size
    time.sleep(0.06)
    assert not np.allclose(extract()[0], before, atol=0.1)


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b[:40] + bytes(4) + b[44:], lambda b: b""])
def test_a_damaged_entry_is_made_again(extract, damage):
    before = extract()[0]
    for entry in [*Path("cache").rglob("*.f32"), *Path("cache").rglob("*.json")]:
        entry.write_bytes(damage(entry.read_bytes()))
    np.testing.assert_array_equal(extract()[0], before)


def test_a_second_command_opens_no_audio(extract, monkeypatch):
    time.sleep(0.06)  # a file that has only just changed is not trusted to keep its time stamp
    before, opened, open_path = extract()[0], [], Path.open
    monkeypatch.setattr(Path, "open", lambda path, *more, **keys: opened.append(path) or open_path(path, *more, **keys))
    np.testing.assert_array_equal(extract()[0], before)
    assert opened and not [path for path in opened if path.suffix == ".wav"]


def test_tasks_that_share_an_extraction_make_each_entry_once(tiny, corpus, monkeypatch):
    monkeypatch.setattr("covidnet.features.cache._BATCHES_PER_LOCK", 2)
    config = covidnet.load_config(tiny, [f"data.path={corpus}", "resources.cache=cache", "resources.batch_memory_mb=1"])
    counts = []
    for number in range(3):
        Dataset(config).extract(Part(number, 3), torch.device("cpu"))
        counts.append(len(list(Path("cache").rglob("*.f32"))))
    assert 0 < counts[0] < counts[1] < counts[2] == 31


# Each pair differs in one setting that shapes the features.
SHAPING = {
    "audio.sample_rate": (16000, 8000),
    "audio.activity_threshold": (0.01, 0.9),
    "audio.activity_margin": (0.001, 0.02),
    "audio.keep_level": ("false", "true"),
    "audio.trim": ("everywhere", "ends"),
    "audio.drop_frames_below_db": ("null", 1),
    "frontend.name": ("logmel", "mfcc"),
    "frontend.n_mels": (12, 13),
    "normalise": ("training", "file"),
    "normalise ": ("file", "both"),
    "pool": ("mean", "max"),
    "pool ": ("mean,max", "max,mean"),
}


@pytest.mark.parametrize("key", SHAPING)
def test_each_setting_that_shapes_the_features_is_in_the_key(extract, key):
    cutting = ["audio.activity_threshold=0.7", "audio.activity_margin=0.001", "frontend.n_mels=20"]
    (first, _), (second, computed) = (extract(*cutting, f"{key.strip()}={value}") for value in SHAPING[key])
    assert computed == 3 and not np.array_equal(first, second)


def test_no_setting_of_the_audio_is_left_untried():
    """`keep` is in an entry's name, and `max_seconds` only refuses."""
    assert {f"audio.{name}" for name in AudioConfig.model_fields} - set(SHAPING) == {"audio.keep", "audio.max_seconds"}
