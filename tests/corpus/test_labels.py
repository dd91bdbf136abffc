from pathlib import Path

import pytest
from helpers import CASES, load, write_lines, write_sound

from covidnet import inspect_corpus


@pytest.mark.parametrize("keys", [[], ["data.positive=1"]])
def test_a_missing_label_is_left_out_and_said(keys):
    summary = inspect_corpus(CASES / "missing-label/list.csv", keys)
    assert (summary["recordings"], summary["positive"]) == (4, 2)
    assert [(entry["path"], "N/A" in entry["reason"]) for entry in summary["skipped"]] == [("4.wav", 1), ("5.wav", 1)]
    assert (
        summary["classes"] == "The label 'label' is read with 1 (2) as positive; 0 (2) as negative; N/A (2) left out."
    )


@pytest.mark.parametrize(
    ("values", "keys", "classes"),
    [
        ("1 0 nan Unknown #N/A null n.a. <NA> pending", {"positive": "1"}, "10-------"),
        ("1 0 Unknown", {"positive": "1", "negative": "0,unknown"}, "100"),
        ("Unknown Absent", {"positive": "unknown"}, "10"),
        ("1 -1", {"positive": "1"}, "10"),
        ("1 -1 NA", {}, "10-"),
        ("1 0 -1", {"positive": "1"}, "10-"),
        ("1 2 -99", {"positive": "1"}, "10-"),
        ("1 0 -1", {"positive": "1", "negative": "0,-1"}, "100"),
        ("2 1 -1 -2", {"positive": "1,2", "negative": "rest"}, "1100"),
        ("+ -", {"positive": "+"}, "10"),
        ("yes no - None", {}, "10--"),
        ("wheeze crackle none", {"positive": "wheeze", "negative": "rest"}, "100"),
        ("wheeze crackle N/A", {"positive": "wheeze", "negative": "rest"}, "10-"),
        ("run rest walk", {"positive": "run", "negative": "rest"}, "10-"),
        ("covid healthy negative", {"positive": "covid"}, "100"),
        ("1.1 1.10", {"positive": "1.1"}, "10"),
    ],
)
def test_which_values_are_a_class(values, keys, classes):
    rows = [f"{write_sound(f'{index}.wav')},{value}" for index, value in enumerate(values.split())]
    labels = [sample.label for sample in load(write_lines("m.csv", "path,label", *rows), **keys).samples.values()]
    assert "".join("-" if label is None else str(label) for label in labels) == classes


def test_the_console_and_the_report_say_which_values_became_which_class(cli, corpus):
    keys = [
        "data.label=site",
        "data.positive=a",
        "data.negative=rest",
        "data.folds=2",
        "audio.sample_rate=16000",
        "model.C=1",
    ]
    errors = cli("train", "--config", "mfcc_pca_svm", "--data", corpus, "--out", "run", *keys)[2]
    sentence = "a (11) as positive; b (10), c (10) as negative."
    assert sentence in errors and sentence in Path("run/report.html").read_text()
