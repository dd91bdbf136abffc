from pathlib import Path

import pandas as pd
import pytest
import soundfile
import torch
from helpers import train_unreported

import covidnet

pytestmark = [pytest.mark.usefixtures("unreported"), pytest.mark.slow, pytest.mark.xdist_group("metadata inputs")]


@pytest.fixture(scope="module")
def trained(corpus, tmp_path_factory):
    keys = ["data.folds=2", "audio.sample_rate=16000", "inputs.metadata=[age, site]"]
    return train_unreported("mfcc_pca_svm", corpus, tmp_path_factory.mktemp("runs") / "metadata", overrides=keys)


def with_columns(manifest, **columns):
    table = pd.read_csv(manifest, dtype=str)
    table = table.assign(path=[manifest.parent / path for path in table["path"]], **columns)
    table.dropna(axis=1).to_csv("new.csv", index=False)
    return Path("new.csv")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"age": "30s"}, "'age' as a number, so 24 of 24 values count as blank (30s)"),
        ({"site": ["A", "b", "leeds"] * 8}, "one of a, b, c, so 8 of 24 values count as blank (leeds)"),
        ({"age": ""}, "'age', which is blank for all 24"),
        ({"age": ["", "40,5"] * 12}, None),
    ],
)
def test_values_that_count_as_blank_are_named(cli, trained, other_corpus, columns, message):
    manifest = with_columns(other_corpus, **columns)
    notices = " ".join(covidnet.evaluate(trained, manifest, "tested").metrics["notices"])
    for text in (notices, cli("predict", trained.path, manifest)[2]):
        assert message in text if message else "blank" not in text


def test_a_value_on_the_command_line_serves_a_table_without_that_column(cli, trained, other_corpus):
    expected = covidnet.predict(trained, with_columns(other_corpus, age="70")).scores
    assert "age=20 is not used for the 24 samples" in cli("predict", trained.path, "new.csv", "age=20")[2]
    without = with_columns(other_corpus, age=None)
    pd.testing.assert_frame_equal(covidnet.predict(trained, [without, "age=70"]).scores, expected)
    with pytest.raises(covidnet.CovidnetError, match="has no such column"):
        covidnet.evaluate(trained, without, "tested")


def test_a_loaded_run_reads_tensors_and_warns_once(trained, other_corpus, capsys):
    detector, sound = covidnet.load(trained), soundfile.read(other_corpus.parent / "s100.wav")
    ages = (70, torch.tensor(70), None, float("nan"), "old", "old")
    scores = [detector.score(*sound, metadata={"age": age, "site": "a"}) for age in ages]
    assert scores[0] == scores[1] != scores[2] and len(set(scores[2:])) == 1
    assert capsys.readouterr().err.count("count as blank") == 1
