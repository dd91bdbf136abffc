"""The check for recordings and people that are unlike a run's own."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import soxr
from helpers import write_coughs, write_lines, write_sound

import covidnet
from covidnet.inference.out_of_distribution.distribution import TrainingDistribution
from covidnet.inference.out_of_distribution.rare_groups import rare_group_warnings
from covidnet.inference.out_of_distribution.traits import Traits


def test_one_ordinary_recording_in_twenty_is_turned_away_and_the_run_knows_it():
    rng = np.random.default_rng(0)
    measured_rates = []
    stated_rates = []

    def drawn(count):
        shapes = rng.standard_t(5, (count, 12)) @ mixing
        return [Traits(rng.lognormal(1, 0.5), 4000, shape) for shape in shapes], rng.random(count) > 0.02

    for _ in range(30):
        mixing = rng.normal(size=(12, 12))
        distribution = TrainingDistribution.learn(8000, *drawn(200), [f"s{n}" for n in range(200)])
        measured_rates.append(
            np.mean([bool(distribution.reasons(*recording)) for recording in zip(*drawn(300), strict=True)])
        )
        stated_rates.append(distribution.turned_away)
    assert np.mean(measured_rates) == pytest.approx(0.05, abs=0.012) and np.mean(stated_rates) == pytest.approx(
        0.05, abs=0.005
    )


def test_a_persons_other_recordings_do_not_make_the_limit_too_tight():
    rng = np.random.default_rng(0)
    people = rng.normal(size=(430, 12))
    shapes = np.repeat(people[:30], 10, 0) + rng.normal(0, 0.05, (300, 12))
    distribution = TrainingDistribution.learn(
        8000, [Traits(3, 4000, shape) for shape in shapes], [False] * 300, np.arange(300) // 10
    )
    assert np.mean([bool(distribution.reasons(Traits(3, 4000, shape), False)) for shape in people[30:]]) < 0.15


@pytest.mark.usefixtures("unreported")
def test_strange_sounds_are_turned_away_each_with_its_reason(cli):
    keys = ["audio.sample_rate=16000", "data.folds=2", "model.C=1", "model.gamma=1"]
    run = covidnet.train("mfcc_pca_svm", write_coughs(Path("corpus"), 100), overrides=keys)
    cough, rate = soundfile.read(write_coughs(Path("new"), 21, first_seed=200).parent / "c201.wav")
    noise = np.random.default_rng(0).normal(0, 0.002, 30 * rate)
    soundfile.write("noise.wav", 50 * noise[: 2 * rate], rate)
    soundfile.write("long.wav", np.r_[noise, cough], rate)
    soundfile.write("narrow.wav", soxr.resample(cough, rate, 8000), 8000)
    inputs = ["noise.wav", "long.wav", "narrow.wav", "new"]
    checked = covidnet.predict(run, inputs, specificity=0.8).scores.set_index("id")
    for id, reason in {"noise": "no cough; another kind", "long": "far longer", "narrow": "narrower bandwidth"}.items():
        assert reason in checked.at[id, "reason"] and not checked.at[id, "usable"]
    assert checked["decision"].isna().equals(checked["usable"] == 0) and checked["usable"].sum() >= 16
    assert checked["score"].tolist() == covidnet.predict(run, inputs, check=False).scores["score"].tolist()
    _, out, errors = cli("predict", run.path, "noise.wav")
    assert out.startswith("id,track,score,usable,reason\n") and "trained on: no cough" in errors
    assert cli("predict", run.path, "noise.wav", "--no-check")[1].startswith("id,track,score\n")
    detector, sounds = covidnet.load(run), [soundfile.read("noise.wav")[0], cough]
    assert detector.predict(sounds, rate, specificity=0.8) == [None, checked.at["c201", "decision"]]
    assert None not in covidnet.load(run, check=False).predict(sounds, rate, specificity=0.8)
    assert "no cough" in covidnet.explain(run, "noise.wav", "why.html").reasons
    assert "trained on: no cough; another kind of sound" in Path("why.html").read_text()
    for _ in range(2):  # it may replace its own file
        assert cli("predict", run.path, "noise.wav", "--specificity", 0.8, "--out", "out.csv")[0] == 0
    assert Path("out.csv").read_text().endswith(",,0,no cough; another kind of sound\n")


@pytest.mark.usefixtures("unreported")
def test_load_and_evaluate_warn_too(shallow_run, other_corpus, capsys):
    covidnet.load(shallow_run).score(
        [soundfile.read(other_corpus.parent / "s101.wav")[0], np.sin(np.arange(99999))], 16000
    )
    assert "far longer (index 1)" in capsys.readouterr().err
    rows = [f"{write_sound(f'{n}.wav', n % 2, seconds=4)},{n % 2},{'za'[n > 5]}" for n in range(10)]
    notices = " ".join(
        covidnet.evaluate(shallow_run, write_lines("t.csv", "path,label,site", *rows), "out").metrics["notices"]
    )
    assert "10 of 10 recordings (100%) are unlike" in notices and "site 'z' (60% here; nobody in training)" in notices


def test_a_fusion_names_the_sound_that_is_strange(three_track_run, three_sounds):
    sounds = [f"cough={three_sounds.parent}/cough/demo004.flac", f"speech={write_sound('long.wav', seconds=9)}"]
    reasons = covidnet.predict(three_track_run, sounds, check=True).scores.set_index("track")["reason"]
    assert "far longer" not in reasons["cough"] and reasons["speech"].startswith("far longer")
    assert "speech: far longer" in reasons["fusion"]


def test_an_older_run_says_how_to_get_its_summary_and_gets_the_same(shallow_run, corpus, other_corpus, cli):
    old = Path(shutil.copytree(shallow_run.path, "old"))
    (old / "familiar.json").unlink()
    status, _, errors = cli("predict", old, other_corpus)
    assert status == 0 and "`covidnet report old --data CORPUS` adds one" in errors
    unchecked = covidnet.predict(old, other_corpus).scores
    assert unchecked["usable"].isna().all() and set(unchecked["reason"]) == {"not checked"}
    assert "has only 0 of the run's 31 recordings" in cli("report", old, "--data", other_corpus)[2]
    assert cli("report", old, "--data", shutil.copytree(corpus.parent, "moved"))[0] == 0
    assert (old / "familiar.json").read_bytes() == shallow_run.distributions_file.read_bytes()


def test_groups_that_training_hardly_had():
    def table(ages, weights):
        return pd.DataFrame({"Age": ages, "weight": weights, "patient_id": weights}).astype(str)

    trained = table(["Infant"] * 6 + ["Child"] * 94, np.arange(20, 120))
    (notice,) = rare_group_warnings(trained, table(["infant"] * 10 + ["child"] * 30, np.arange(10, 50)))
    assert "Age 'infant' (25% here; 6 subjects, or 6%, in training)" in notice and "weight under 22" in notice
    assert "patient_id" not in notice and "child" not in notice
    assert rare_group_warnings(trained, trained) == rare_group_warnings(trained, table(["", "N/A"], ["", "?"])) == []
