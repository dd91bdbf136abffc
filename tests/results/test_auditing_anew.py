"""Metadata that comes after the training."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import snapshot, write_corpus, write_lines

import covidnet

pytestmark = pytest.mark.slow

QUICK = ["data.folds=2", "audio.sample_rate=16000", "model.C=1", "model.gamma=1"]


def add_ward(manifest):
    table = pd.read_csv(manifest)
    table.assign(ward=table["label"].map({"p": "east", "n": "west"})).to_csv(manifest, index=False)


def shortcuts(run):
    return {shortcut["name"] for shortcut in covidnet.Run(run).metrics["audit"]["tracks"]["audio"]["shortcuts"]}


@pytest.mark.parametrize("is_recipe", [False, True])
def test_the_same_command_audits_anew_and_trains_nothing(cli, is_recipe):
    manifest = write_corpus(Path("corpus"), 20)
    systems = (f"  - {{config: mfcc_pca_svm, name: {name}}}" for name in "ab")
    config = write_lines("two.yaml", "systems:", *systems) if is_recipe else "mfcc_pca_svm"
    command = ("train", "--config", config, "--data", manifest, "--out", "run", *QUICK)
    cli(*command)
    models = {path: content for path, content in snapshot("run").items() if "fold_" in str(path)}
    add_ward(manifest)
    status, output, errors = cli(*command)
    assert status == 0 and "the metadata has changed (ward)" in errors and "ward" in output
    assert "ward" in shortcuts("run") and "ward" in Path("run/report.html").read_text()
    before = snapshot("run")
    assert "audited anew" not in cli(*command)[2] and snapshot("run") == before
    assert "audited anew" in cli(*command, "audit.ignore=ward")[2] and "ward" not in shortcuts("run")
    assert models.items() <= snapshot("run").items() and "edited" not in cli("predict", "run", manifest)[2]


@pytest.mark.parametrize("kind", ["run", "tested"])
def test_report_finds_a_new_column_in_the_corpus(cli, shallow_run, kind):
    manifest = write_corpus(Path("corpus"), 20, first_seed=200)
    if kind == "run":
        covidnet.train("mfcc_pca_svm", manifest, kind, overrides=QUICK)
    else:
        covidnet.evaluate(shallow_run, manifest, kind)
    add_ward(manifest)
    assert cli("report", kind, "--match", "ward")[0] == 0
    assert covidnet.Run(kind).metrics["audit"]["tracks"]["audio"]["matched"][0]["on"] == "ward"
    write_corpus(Path("corpus"), 20, first_seed=300)
    status, _, errors = cli("report", kind, "--match", "floor")
    assert status == 2 and "no longer has all of its recordings" in errors and "no column 'floor'" in errors
