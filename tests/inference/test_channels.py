"""A run that was trained on one channel of its files takes that one in new files."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import train_unreported, write_lines, write_sound

import covidnet

QUICK = ["audio.sample_rate=16000", "model.C=1", "model.gamma=1", "data.folds=2"]


def write_stereo(name, label):
    """The left channel has the other class's tone."""
    left, right = (
        soundfile.read(write_sound(f"{side}/{name}", tone))[0] for side, tone in (("l", 1 - label), ("r", label))
    )
    soundfile.write(name, np.stack([left, right], 1), 16000)
    return name


def train(channels):
    rows = [
        f"{write_stereo(f'a{index}.wav', index % 2)},{index % 2},{channels[index // 2 % len(channels)]}"
        for index in range(16)
    ]
    return train_unreported(
        "mfcc_pca_svm", write_lines("list.csv", "path,label,channel", *rows), "run", overrides=QUICK
    )


def test_predict_load_evaluate_and_the_methods_take_the_runs_channel():
    run, names = train(["right"]), [write_stereo(f"b{index}.wav", index % 2) for index in range(6)]
    expected = covidnet.predict(run, [f"r/{name}" for name in names]).scores["score"]
    np.testing.assert_allclose(covidnet.predict(run, names).scores["score"], expected, atol=1e-5)
    assert covidnet.load(run).score(*soundfile.read("b1.wav")) == pytest.approx(expected[1], abs=1e-5)
    table = write_lines("new.csv", "path,label", *(f"{name},{index % 2}" for index, name in enumerate(names)))
    tested = covidnet.evaluate(run, table, "tested")
    np.testing.assert_allclose(tested.scores["score"], expected, atol=1e-5)
    assert covidnet.write_report(tested, errors=1) and "audio/wav" in tested.errors_page.read_text()
    covidnet.write_report(run, paper="paper")
    methods = Path("paper/methods.md").read_text()
    assert "channel 2" in methods and "mixed" not in methods


def test_where_training_took_either_channel_a_new_file_must_name_one():
    predictions = covidnet.predict(train(["left", "right"]), [write_stereo("b.wav", 1), "r/b.wav"])
    ((path, reason),) = predictions.failed
    assert len(predictions.scores) == 1 and path.name == "b.wav" and "`channel`" in reason
