"""The manual's examples of an exported file: without torch, and in real Chromium and Firefox."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import soundfile
import soxr
from helpers import AWKWARD, TINY, train_unreported, write_sound
from onnx_graph.example_page import EXAMPLES, example_page, numbers_in

import covidnet

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("exported")]


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def page(request, tmp_path_factory):
    with example_page(request.param, tmp_path_factory.mktemp("sites")) as page:
        yield page


def write_variants(source):
    """Writes a recording as users might bring it: at other rates, in other formats, and in opposite phase."""
    samples, rate = soundfile.read(source)
    for name, new_rate in {"a.wav": 22050, "b.flac": 44100, "c.wav": 96000, "d.ogg": 48000, "e.mp3": 44100}.items():
        soundfile.write(name, soxr.resample(samples, rate, new_rate), new_rate)
    soundfile.write("f.wav", np.c_[samples, -samples], rate)
    return sorted(Path().glob("?.*"))


def test_in_python_without_torch(run, exported):
    shutil.copy(exported, "detector.onnx")
    samples, rate = soundfile.read(write_sound("cough.wav", 1, 0, 0.5, rate=44100))
    soundfile.write("cough.wav", np.c_[samples, -samples], rate)
    expected = covidnet.predict(run, "cough.wav").scores["score"][0]
    program = f"import sys; sys.modules.update(torch=None, covidnet=None)\n{EXAMPLES['py']}\nprint(*result['score'])"
    printed = subprocess.check_output([sys.executable, "-c", program]).split()[-1]
    assert float(printed) == pytest.approx(expected, abs=1e-3)


def test_in_a_browser(page, run, exported, other_corpus):
    first = covidnet.predict(run, other_corpus).scores.query("usable == 1")["id"].iloc[0]
    files = write_variants(other_corpus.parent / f"{first}.wav")
    expected = covidnet.predict(run, files).scores
    assert expected["usable"].sum() >= 4
    page.opens(exported)
    for file, row in zip(files, expected.itertuples(), strict=True):
        text = page.says_of(file)
        limit = 1e-2 if file.suffix == ".ogg" else 2e-3  # Chromium's decoder ends it 32 samples early
        assert numbers_in(text) == (pytest.approx({"score": row.score}, abs=limit) if row.usable else {}), file
    assert page.says_of(AWKWARD / "web-page.wav") == "web-page.wav cannot be decoded."
    for unusable in (write_sound("long.wav", seconds=9), write_sound("heart.wav", rate=4000), AWKWARD / "silence.wav"):
        assert page.says_of(unusable) == "This recording cannot be judged."


@pytest.fixture(scope="module")
def real_runs(real_data, tmp_path_factory):
    """The runs in the folder COVIDNET_TEST_RUNS, or else a small bi-LSTM on the front-end that is hardest to match."""
    folder = tmp_path_factory.mktemp("real")
    if named := os.environ.get("COVIDNET_TEST_RUNS"):
        runs = [covidnet.Run(path) for path in sorted(Path(named).iterdir())]
    else:
        keys = {f"{section}.{key}": value for section in ("model", "training") for key, value in TINY[section].items()}
        keys |= {"data.label": "gender", "data.positive": "female", "data.modalities": "cough", "data.folds": 2}
        corpus = real_data / "coswara-three-sounds"
        runs = [train_unreported("fbcqt_bilstm", corpus, folder / "run", keys | {"trainer.max_epochs": 2})]
    corpus, count = ("coswara-three-sounds", 30) if named else ("coswara-cough", 2)
    paths = [path for path in sorted((real_data / corpus).rglob("*")) if path.suffix in (".wav", ".flac")]
    paths = [path for path in paths if "cough" in str(path.relative_to(real_data / corpus)) or not named]
    coughs = [(samples, rate) for samples, rate in map(soundfile.read, paths[: 4 * count]) if samples.any()][:count]
    files = []
    for number, (samples, rate) in enumerate(coughs):
        for new_rate in (8000, 16000, 44100, 48000):
            files.append(folder / f"{number:02}-{new_rate}.{('wav', 'flac')[number % 2]}")
            soundfile.write(files[-1], soxr.resample(samples, rate, new_rate).clip(-1, 1), new_rate)
    return [
        (covidnet.export(run, folder / f"{number}.onnx"), files, covidnet.predict(run, files).scores)
        for number, run in enumerate(runs)
    ]


def test_real_coughs_at_four_rates_in_onnx_runtime(real_runs):
    for exported, files, expected in real_runs:
        session = onnxruntime.InferenceSession(exported)
        differences = []
        for file, row in zip(files, expected.itertuples(), strict=True):
            samples, rate = soundfile.read(file, dtype="float32")
            score, usable, _ = session.run(None, {"waveform": samples, "sample_rate": np.array([rate])})
            assert usable == row.usable
            if not getattr(row, "note", ""):  # else `predict` knows the person, and leaves out some folds
                differences.append(abs(score[0] - row.score))
        print(f"{exported.name}: the largest of {len(differences)} differences is {max(differences):.4f}")
        assert max(differences) < 0.01


def test_real_coughs_at_four_rates_in_a_browser(page, real_runs):
    for exported, files, expected in real_runs:
        page.opens(exported)
        differences = []
        for file, row in zip(files, expected.itertuples(), strict=True):
            shown = numbers_in(page.says_of(file))
            assert bool(shown) == row.usable
            if shown and not getattr(row, "note", ""):
                differences.append(abs(shown["score"] - row.score))
        print(f"{exported.name}: the largest of {len(differences)} differences is {max(differences):.4f}")
        assert max(differences) < 0.01
