"""`audio.keep=coughs`."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from helpers import train_unreported, write_coughs, write_lines, write_sound
from scipy.signal import welch

import covidnet
from covidnet.audio import cough_finder
from covidnet.audio.clean import clean
from covidnet.audio.decode import Decoded
from covidnet.audio.made_up import made_up_cough
from covidnet.config import AudioConfig

pytestmark = [pytest.mark.xdist_group("only coughs"), pytest.mark.usefixtures("unreported")]

KEYS = ["audio.sample_rate=16000", "data.folds=3", "model.C=1", "model.gamma=1"]


@pytest.fixture(scope="module")
def coughs(tmp_path_factory):
    return write_coughs(tmp_path_factory.mktemp("coughs"))


@pytest.fixture(scope="module")
def cough_run(coughs, tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "kept"
    return train_unreported("mfcc_pca_svm", coughs, out, overrides=[*KEYS, "audio.keep=coughs"])


def test_a_recording_with_none_is_listed_and_the_folds_stay(cough_run, coughs):
    whole = covidnet.train("mfcc_pca_svm", coughs, overrides=KEYS)
    assert cough_run.skipped() == [("c00.wav", "no cough was found in it")]
    expected = [[id for id in fold.scored if id != "c00"] for fold in whole.folds()]
    assert [fold.scored for fold in cough_run.folds()] == expected
    (notice,) = [notice for notice in cough_run.notices if notice.kind == "selected recordings"]
    assert re.search(r"1 of \d+ negative, 0 of", notice)
    marked = covidnet.find_coughs(*soundfile.read(coughs.parent / "c05.wav"))
    assert float(cough_run.samples().at["c05", "audio:duration"]) == pytest.approx(
        (marked["end"] - marked["start"]).sum()
    )
    assert not np.allclose(
        cough_run.scores.set_index("id")["score"]["c05"], whole.scores.set_index("id")["score"]["c05"]
    )


def test_predict_load_and_evaluate_cut_the_coughs_as_training_did(cough_run, coughs):
    held_out = cough_run.scores[cough_run.scores["fold"] == 1].set_index("id")["score"]
    predicted = covidnet.predict(cough_run, coughs, fold=1)
    np.testing.assert_allclose(predicted.scores.set_index("id")["score"][held_out.index], held_out, atol=1e-5)
    assert predicted.failed == [(coughs.parent / "c00.wav", "no cough was found in it")]
    checked = covidnet.predict(cough_run, coughs, check=True, specificity=0.5).scores.set_index("id")
    assert list(checked.loc["c00", ["usable", "reason"]]) == [0, "no cough"] and checked.index[0] == "c00"
    assert checked.loc["c00", ["score", "decision"]].isna().all()
    with pytest.raises(covidnet.CovidnetError, match="no cough was found"):
        covidnet.load(cough_run).score(*soundfile.read(coughs.parent / "c00.wav"))
    assert covidnet.load(cough_run).predict(*soundfile.read(coughs.parent / "c00.wav"), specificity=0.5) is None
    other = write_coughs(Path("other"), 10, first_seed=50)
    tested = covidnet.evaluate(cough_run, other, "tested")
    np.testing.assert_allclose(
        tested.scores["score"], covidnet.predict(cough_run, other).scores["score"].dropna(), atol=1e-5
    )
    assert tested.skipped() == [("c50.wav", "no cough was found in it")]


def test_a_cough_in_a_long_hiss_scores_as_it_does_alone(cough_run, coughs):
    detector, (cough, rate) = covidnet.load(cough_run), soundfile.read(coughs.parent / "c04.wav")
    hiss = np.random.default_rng(0).normal(0, 0.002, 30 * rate)
    assert detector.score(np.r_[hiss, cough, hiss], rate) == pytest.approx(detector.score(cough, rate), abs=0.1)


def test_a_faint_hiss_does_not_show_in_a_band_that_a_cough_leaves_empty():
    cough = soxr.resample(made_up_cough(8000, np.random.default_rng(0)), 8000, 16000).astype(np.float32)
    hiss, config = np.random.default_rng(1).normal(0, 0.001, len(cough)), AudioConfig(sample_rate=16000)

    def rise_in_db(is_cut):
        spectra = (welch(clean(Decoded(sound, 16000, 1, ""), config, is_cut))[1] for sound in (cough + hiss, cough))
        return 10 * np.log10(np.divide(*(spectrum[80:].sum() for spectrum in spectra)))

    assert rise_in_db(False) > 20 and abs(rise_in_db(True)) < 0.2


def test_a_run_keeps_its_own_finder(cough_run, coughs, monkeypatch, cli):
    expected, run = covidnet.predict(cough_run, coughs).scores, Path(shutil.copytree(cough_run.path, "run"))
    with np.load(cough_finder.SHIPPED_WEIGHTS) as stored:
        np.savez("deaf.npz", **{name: 0 * weights for name, weights in stored.items()})
    monkeypatch.setattr(cough_finder.shipped_finder(), "weights", cough_finder.CoughFinder(Path("deaf.npz")).weights)
    monkeypatch.setattr(cough_finder.shipped_finder(), "digest", "deaf")
    assert covidnet.predict(run, coughs).scores.equals(expected)
    assert "keeping 3 of 3 folds" in cli("train", "--config", "run/config.yaml", "--out", run)[2]
    (run / "cough_finder.npz").unlink()
    assert "cough_finder.npz is missing or damaged" in cli("predict", run, coughs)[2]


def test_only_a_track_of_coughs_is_touched_and_counted(coughs, cli):
    rows = [f"{coughs.parent}/c{n:02}.wav,p{n},dry_cough,{n % 2}" for n in range(12)]
    rows += [f"{write_sound(f'v{n}.wav', n % 2)},p{n},vowel,{n % 2}" for n in range(12)]
    table = write_lines("two.csv", "path,id,modality,label", *rows)
    assert "Recordings of dry_cough with no cough: 1 (" in cli("inspect", table)[1]
    assert list(covidnet.inspect_corpus(table)["without_cough"]) == ["dry_cough"]
    run = covidnet.train("mfcc_pca_svm", table, overrides=[*KEYS, "audio.keep=coughs"])
    assert run.scores["track"].value_counts().to_dict() == {"vowel": 12, "fusion": 12, "dry_cough": 11}
    command = ["train", "--config", "mfcc_pca_svm", "--data", table, "--out", "vowels", *KEYS, "audio.keep=coughs"]
    assert "audio.keep has no effect" in cli(*command, "data.modalities=vowel")[2]


def test_a_corpus_of_other_sounds_is_refused_and_not_counted(corpus):
    assert covidnet.inspect_corpus(corpus)["without_cough"] == {}
    with pytest.raises(covidnet.CovidnetError, match=r"no cough was found in it \(31\)"):
        covidnet.train("mfcc_pca_svm", corpus, overrides=["audio.keep=coughs"])
