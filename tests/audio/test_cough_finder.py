"""The shipped cough finder on made-up sound; test_real_recordings.py has it on real coughs."""

import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
import torch
from helpers import AWKWARD, ROOT, write_coughs, write_lines, write_sound

import covidnet
from covidnet.audio import cough_finder
from covidnet.audio.bands import band_powers
from covidnet.audio.cough_finder import SHIPPED_WEIGHTS, network, shipped_finder
from covidnet.audio.made_up import made_up_cough

STARTS = (0.5, 1.4, 4.2)


def coughing(starts=STARTS, seconds=5, rate=16000):
    rng = np.random.default_rng(0)
    sound = rng.normal(0, 0.001, seconds * rate)
    for start in starts:
        cough = 0.5 * made_up_cough(rate, rng)
        sound[round(start * rate) :][: len(cough)] += cough
    return sound.astype(np.float32)


def test_the_weights_are_small_and_credited():
    assert SHIPPED_WEIGHTS.stat().st_size < 500_000
    assert "CC BY 4.0" in SHIPPED_WEIGHTS.with_name("CREDITS.md").read_text(encoding="utf-8")


def test_numpy_gives_what_the_network_that_was_trained_gives(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT / "scripts"), *sys.path])
    from cough_finder.torch_network import CoughNetwork

    model, weights = CoughNetwork(), shipped_finder().weights
    model.load_state_dict({name: torch.from_numpy(weight) for name, weight in weights.items()})
    frames, reach = network.features(band_powers(coughing(), 16000)), network.REACH
    expected = model(torch.from_numpy(np.pad(frames, ((reach, reach), (0, 0))))[None])[0, reach:-reach]
    np.testing.assert_allclose(network.logits(weights, frames), expected.detach(), atol=1e-3)


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 96000])
@pytest.mark.parametrize("level", [1, 0.001])
def test_each_cough_is_marked_at_any_rate_and_level(rate, level):
    coughs = covidnet.find_coughs(level * soxr.resample(coughing(), 16000, rate), rate)
    np.testing.assert_allclose(coughs["start"], STARTS, atol=0.05)
    assert (coughs["end"] - coughs["start"]).between(0.2, 0.5).all() and coughs["score"].between(0.5, 1).all()


def test_other_sounds_hold_none():
    times, noise = np.arange(48000) / 16000, np.random.default_rng(0).normal(size=48000)
    knocks, breaths = noise * np.exp(-(times % 0.7) / 0.008), noise * np.sin(2 * times) ** 2
    for sound in (np.sin(2 * np.pi * 440 * times), noise, knocks, breaths, np.zeros(100), [0.5], coughing()[::-1]):
        assert covidnet.find_coughs(sound, 16000).empty
    with pytest.raises(covidnet.CovidnetError, match="NaN"):
        covidnet.find_coughs([0.1, np.nan], 16000)


def test_blocks_and_pieces_change_nothing(monkeypatch):
    sound = coughing(np.arange(0.3, 19, 0.9), 20)
    whole, count = shipped_finder().frame_probabilities([sound], 16000)
    monkeypatch.setattr(cough_finder, "_FRAMES_AT_A_TIME", 300)
    in_blocks = shipped_finder().frame_probabilities(np.array_split(sound, 37), 16000)
    np.testing.assert_allclose(in_blocks[0], whole, atol=1e-4)
    assert count == in_blocks[1] == len(sound)


def test_the_command_lists_coughs_writes_labels_and_names_what_it_could_not_read(cli):
    write_sound("sounds/beeps.wav")
    soundfile.write("sounds/night.flac", coughing(), 16000)
    soundfile.write("sounds/silent.wav", np.zeros(800), 16000)
    write_lines("sounds/broken.wav", "no audio")
    status, out, errors = cli("coughs", "sounds", AWKWARD / "phone.m4a", "--labels", "labels")
    header, *rows = (line.split(",") for line in out.splitlines())
    assert header == ["id", "start", "end", "score"] and [row[0] for row in rows] == ["night"] * 3
    assert status == 2 and "broken.wav: not audio" in errors and "None in 3 (beeps, silent, phone)" in errors
    labels = np.loadtxt("labels/night.txt", usecols=(0, 1), delimiter="\t")
    np.testing.assert_allclose(labels, np.float64([row[1:3] for row in rows]), atol=1e-3)
    assert cli("coughs", "sounds/night.flac", "--labels", "labels")[0] == 0
    write_lines("labels/night.txt", "0.400000\t0.900000\tcorrected")
    assert "left as it is" in cli("coughs", "sounds/night.flac", "--labels", "labels")[2]
    assert "corrected" in Path("labels/night.txt").read_text()


@pytest.mark.slow
def test_a_long_file_takes_no_more_memory(cli):
    minute, peaks = soxr.resample(coughing([59.8 - 20], 60), 16000, 8000), []
    for minutes in (5, 20):
        soundfile.write("long.wav", np.tile(np.stack((minute, minute), 1), (minutes, 1)), 8000)
        tracemalloc.start()
        _, out, _ = cli("coughs", "long.wav")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        starts = [float(line.split(",")[1]) for line in out.splitlines()[1:]]
        np.testing.assert_allclose(starts, 39.8 + 60 * np.arange(minutes), atol=0.05)
    assert peaks[1] < 1.15 * peaks[0]


def test_a_long_flac_that_is_cut_off_is_refused_and_a_whole_one_is_not(cli):
    soundfile.write("whole.flac", np.random.default_rng(0).normal(0, 0.01, 125 * 8000), 8000)
    content = Path("whole.flac").read_bytes()
    Path("half.flac").write_bytes(content[: len(content) // 2])
    assert cli("coughs", "whole.flac")[0] == 0
    status, _, errors = cli("coughs", "half.flac", "--labels", "labels")
    assert status == 2 and "cut off" in errors and not Path("labels").exists()


def test_a_rate_at_which_coughs_would_be_missed_is_refused(cli):
    corpus = write_coughs(Path("low"), 12, rate=4000)
    status, output, errors = cli("coughs", "low/c01.wav")
    assert (status, output) == (2, "id,start,end,score\n") and "8000 Hz" in errors
    with pytest.raises(covidnet.CovidnetError, match="8000 Hz"):
        covidnet.find_coughs(*soundfile.read("low/c01.wav"))
    with pytest.raises(covidnet.CovidnetError, match="8000 Hz"):
        covidnet.train("mfcc_pca_svm", corpus, overrides=["audio.keep=coughs"])


def test_a_wav_that_is_cut_off_is_named(cli):
    content = (write_coughs(Path("corpus"), 3).parent / "c02.wav").read_bytes()
    Path("half.wav").write_bytes(content[: len(content) // 2])
    assert "cut off" in cli("coughs", "half.wav")[2] and "cut off" not in cli("coughs", "corpus/c02.wav")[2]


@pytest.mark.pictures
def test_counts_over_time_have_zeros_where_there_is_no_cough(cli):
    soundfile.write("night.wav", coughing(), 16000)
    soundfile.write("silent.wav", np.zeros(16000), 16000)
    status, out, _ = cli("coughs", "night.wav", "silent.wav", "--counts", "2s")
    rows = [
        "id,start,end,label,count",
        "night,0,2,cough,2",
        "night,2,4,cough,0",
        "night,4,5,cough,1",
        "silent,0,1,cough,0",
    ]
    assert (status, out.split()) == (0, rows) and Path("counts.png").read_bytes().startswith(b"\x89PNG")
    assert covidnet.find_coughs(coughing(), 16000, counts=2)["count"].tolist() == [2, 0, 1]
