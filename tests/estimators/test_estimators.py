import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import by_key, write_corpus

import covidnet
from covidnet.corpus.corpus import Corpus, Labelling, Recording, Sample
from covidnet.corpus.splits import make_folds
from covidnet.estimators.fitting import fit, for_fitting, search
from covidnet.estimators.imbalance import resample, without_uninformative_negatives
from covidnet.estimators.observations import Observations
from covidnet.features.components import resolve
from covidnet.features.examples import Example
from covidnet.stats.metrics import auc

QUICK = ["data.folds=2", "audio.sample_rate=16000", "fitting.search_folds=2"]
PROTOCOLS = [["data.repeats=2"], ["data.protocol=holdout"], ["data.split_column=site"]]
METHODS = [
    "none",
    "weights",
    "undersample",
    "information_rate",
    "smote",
    "adasyn",
    "smote_enn",
    "smote_tomek",
]


def one_row_each(rows, examples):
    return Observations(rows, np.arange(len(rows)), np.zeros(len(rows), bool), examples)


@pytest.mark.parametrize("keys", PROTOCOLS + [[f"fitting.imbalance={method}"] for method in METHODS], ids=str)
@pytest.mark.slow
def test_pure_noise_stays_at_chance(keys):
    """A person's two sittings are near copies, so a split that parted them would score far above chance."""
    config, _ = resolve(
        covidnet.load_config("mfcc_pca_svm", ["model.C=[1,10]", "model.gamma=1", "fitting.search_folds=2", *keys])
    )
    aucs = []
    for rng in map(np.random.default_rng, range(3)):
        people = np.arange(400) // 2
        rows = rng.normal(size=(200, 12))[people] + 0.05 * rng.normal(size=(400, 12))
        corpus = Corpus("", Path(), Labelling(""))
        for index, person in enumerate(people):
            corpus.samples[str(index)] = Sample(
                str(index), f"p{person}", {"site": "abc"[person % 3]}, label=int(person % 4 == 0)
            )
            corpus.recordings.append(Recording(str(index), "cough", Path()))
        for fold in make_folds(corpus, config.data):
            examples = [Example(corpus.samples[id], (), [], information_rate=rows[int(id), 0]) for id in fold.fit]
            observations = one_row_each(rows[list(map(int, fold.fit))], examples)
            training = for_fitting(config, observations)
            model = fit(config, search(config, observations), training.rows, training.labels)
            labels = [corpus.samples[id].label for id in fold.scored]
            aucs.append(auc(labels, model.scores(rows[list(map(int, fold.scored))])))
    assert abs(np.mean(aucs) - 0.5) < 0.08


def test_the_search_finds_the_setting_that_the_data_needs():
    config, _ = resolve(covidnet.load_config("mfcc_pca_svm", ["model.kernel=[linear,rbf]", "fitting.pca=null"]))
    rows = np.random.default_rng(0).normal(size=(120, 2))
    examples = [Example(Sample(str(i), str(i), label=int(x * y > 0)), (), []) for i, (x, y) in enumerate(rows)]
    assert search(config, one_row_each(rows, examples))["settings"]["kernel"] == "rbf"


def test_undersampling_by_information_rate_drops_only_dull_negatives():
    examples = [
        Example(Sample("", "", label=label), (), [], information_rate=rate)
        for label, rate in ((0, 1), (0, 4), (0, 7), (1, 0))
    ]
    kept = without_uninformative_negatives(one_row_each(np.zeros((4, 1)), examples))
    assert kept.owners.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "name", ["lr", "knn", "rf", "adaboost", "boosted_trees", "xgboost", "sklearn.naive_bayes.GaussianNB"]
)
@pytest.mark.slow
def test_each_classifier_is_stored_without_pickle_and_gives_its_scores_again(corpus, name):
    run = covidnet.train(
        "mfcc_pca_svm", corpus, "run", overrides=[*QUICK, f"model.name={name}", "fitting.pca=3"], fold=0
    )
    expected = run.fold("audio", 0).scores()[0]
    predicted = covidnet.predict(run, [corpus.parent / f"{id}.wav" for id in expected["id"]], fold=0, trust="." in name)
    np.testing.assert_allclose(predicted.scores["score"], expected["score"], atol=1e-4)
    assert auc(expected["label"], expected["score"]) > 0.9


def test_under_another_scikit_learn_a_run_is_fitted_again(cli, shallow_run, corpus):
    record = Path(shutil.copytree(shallow_run.path, "run"), "audio/fold_0/fold.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"scikit-learn": "0.1"}))
    assert "fitting it again" in cli("predict", "run", corpus, "--fold", 0, "--out", "again.csv")[2]
    expected = by_key(shallow_run.scores)["audio"][0]
    np.testing.assert_allclose(pd.read_csv("again.csv", index_col="id")["score"][expected.index], expected, atol=1e-4)


@pytest.mark.usefixtures("unreported")
def test_joined_modalities_with_age_and_gender(cli, three_sounds):
    keys = [
        *QUICK,
        "inputs.join_modalities=true",
        "data.modalities=cough,speech",
        "inputs.metadata=age,gender",
    ]
    run = covidnet.train("mfcc_pca_svm", three_sounds, "run", overrides=keys)
    assert set(run.scores["track"]) == {"cough+speech"} and len(run.scores) == 19
    assert np.load(run.fold("cough+speech", 0).training_vectors)["rows"].shape[1] == 2 * 120 + 1 + 2
    row = run.scores.iloc[0]
    files = [f"{modality}={three_sounds.parent}/{modality}/{row.id}.flac" for modality in ("speech", "cough")]
    person = run.samples().loc[row.id]
    predicted = covidnet.predict(run, [*files, f"age={person.age}", f"gender={person.gender}"], fold=row.fold)
    assert predicted.scores["score"].item() == pytest.approx(row.score, abs=1e-4)
    assert "age=VALUE" in cli("predict", "run", *files)[2]


def test_browns_augmentation_adds_six_copies_to_training_alone(corpus):
    keys = [
        *QUICK,
        "augment.gain=[1.15,2]",
        "augment.speed=[0.8,0.99]",
        "augment.noise_snr_db=[20,40]",
        "fitting.imbalance=information_rate",
    ]
    run = covidnet.train("mfcc_pca_svm", corpus, "run", overrides=keys, fold=0)
    stored, fold = np.load(run.fold("audio", 0).training_vectors), run.folds()[0]
    assert stored["labels"].sum() == 7 * sum(int(id[1:]) % 2 for id in fold.fit)
    assert len(np.unique(stored["rows"], axis=0)) == len(stored["rows"])
    assert run.fold("audio", 0).scores()[0]["id"].tolist() == fold.scored


def test_repeats_are_numbered_in_the_scores(corpus):
    run = covidnet.train("mfcc_pca_svm", corpus, "run", overrides=[*QUICK, "data.repeats=2"])
    assert run.scores.groupby("repeat")["fold"].agg(set).tolist() == [{0, 1}, {2, 3}]
    assert run.metrics["tracks"]["audio"]["samples"] == 31 and "tracks" in run.metrics["audit"]


@pytest.mark.pictures
def test_rank_puts_what_hears_the_pitch_over_what_hears_the_level(cli):
    corpora = [write_corpus(Path(name), 24, seed) for name, seed in (("one", 0), ("two", 50))]
    options = ["--classifier", "lr", "--classifier", "knn", "--coefficients", "--out", "ranks"]
    status, output, _ = cli(
        "rank",
        "--data",
        corpora[0],
        "--data",
        corpora[1],
        *options,
        *QUICK,
        "frontend.features=[time,centroid,flux]",
    )
    table = pd.read_csv("ranks/ranking.csv").query("level == 'feature'").groupby("name")["auc"].mean()
    assert status == 0 and "Spearman" in output and table["centroid"] > 0.95 > 0.8 > table["rms"]
    assert pd.read_csv("ranks/agreement.csv")["spearman"].item() > 0.5 and Path("ranks/ranking_one_audio.svg").exists()


def test_a_class_of_one_row_does_not_keep_the_others_from_being_evened_out():
    labels = np.repeat([0, 1, 2], [20, 1, 6])
    rows = np.random.default_rng(0).normal(size=(len(labels), 3))
    new_rows, new_labels = resample("smote", rows, labels, seed=0)
    assert np.bincount(new_labels).tolist() == [20, 1, 20]
    assert np.array_equal(new_rows[new_labels == 1], rows[labels == 1])
