"""A recording that the run was trained on is scored only by models that were not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import soxr
from helpers import write_classes, write_coughs, write_lines

import covidnet

pytestmark = pytest.mark.usefixtures("unreported")

QUICK = ["audio.sample_rate=16000", "model.C=1", "model.gamma=1", "data.folds=3"]


def test_each_gets_its_held_out_score_and_its_row_names_the_fold(shallow_run, corpus):
    held_out = shallow_run.scores.set_index("id")
    predicted = covidnet.predict(shallow_run, corpus, specificity=0.8).scores.set_index("id").loc[held_out.index]
    np.testing.assert_allclose(predicted["score"], held_out["score"], atol=1e-5)
    assert all(f"fold {fold}," in note for fold, note in zip(held_out["fold"], predicted["note"], strict=True))
    assert predicted["decision"].notna().equals(predicted["usable"] == 1)
    loaded = covidnet.load(shallow_run).score(*soundfile.read(corpus.parent / "s07.wav"))
    assert loaded == pytest.approx(held_out.at["s07", "score"], abs=1e-5)


def test_where_no_model_held_it_out_there_is_no_decision(shallow_run, corpus):
    folds = shallow_run.scores.set_index("id")["fold"]
    predicted = covidnet.predict(shallow_run, corpus, fold=0, specificity=0.5, check=False).scores.set_index("id")
    assert predicted["decision"].notna().to_dict() == (folds == 0).to_dict()
    sounds = [soundfile.read(corpus.parent / f"{folds.index[folds == fold][0]}.wav")[0] for fold in (0, 1)]
    decisions = covidnet.load(shallow_run, fold=0, check=False).predict(sounds, 16000, specificity=0.5)
    assert [decision is None for decision in decisions] == [False, True]


def test_a_near_copy_and_its_subjects_other_recordings_are_known_too():
    run = covidnet.train("mfcc_pca_svm", write_coughs(Path("corpus")), overrides=QUICK)
    cough, rate = soundfile.read("corpus/c05.wav")
    soundfile.write("copy.wav", 0.5 * soxr.resample(cough[200:], rate, 22050), 22050)
    write_coughs(Path("new"), 3, first_seed=100)
    table = write_lines("list.csv", "path,subject", "copy.wav,ann", "new/c101.wav,ann", "new/c102.wav,bob")
    fold = run.scores.set_index("id").at["c05", "fold"]
    predicted, of_fold = (covidnet.predict(run, table, fold=chosen).scores["score"] for chosen in (None, fold))
    assert np.isclose(predicted, of_fold, atol=1e-6).tolist() == [True, True, False]
    assert covidnet.load(run).score(*soundfile.read("copy.wav")) == pytest.approx(predicted[0], abs=1e-5)


def test_the_class_is_the_held_out_one_and_a_strange_sound_gets_none():
    corpus = write_classes(Path("corpus"), {"a": 12, "b": 12, "c": 12})
    run = covidnet.train("mfcc_pca_svm", corpus, overrides=[*QUICK, "data.classes=all"])
    predicted = covidnet.predict(run, corpus, check=False).scores.set_index("id")["predicted"]
    assert predicted.to_dict() == run.scores.set_index("id")["predicted"].to_dict()
    hum = np.sin(2 * np.pi * 50 * np.arange(48000) / 16000)
    soundfile.write("hum.wav", hum, 16000)
    assert pd.isna(covidnet.predict(run, "hum.wav").scores["predicted"].item())
    assert covidnet.load(run).predict(hum, 16000) is None
    assert covidnet.load(run, check=False).predict(hum, 16000) in run.target.names
