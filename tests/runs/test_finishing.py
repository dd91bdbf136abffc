"""A run is finished when all of it is."""

import shutil
from pathlib import Path

import pytest
from helpers import write_lines

import covidnet
from covidnet.results import reporting


def killed(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("step", ["audit_run", "write_run_report"])
def test_the_same_command_adds_what_a_kill_left_out(cli, shallow_run, monkeypatch, step):
    command = ["train", "--config", shallow_run.config_file, "--out", shutil.copytree(shallow_run.path, "run")]
    shutil.rmtree("run/audio/fold_1")
    with monkeypatch.context() as patch:
        patch.setattr(reporting, step, killed)
        assert cli(*command)[0] == 130
    assert Path("run/metrics.json").exists() and not Path("run/report.html").exists()  # not the old one either
    status, output, _ = cli(*command)
    verdict = shallow_run.metrics["audit"]["verdict"]
    assert status == 0 and verdict[0] in output and covidnet.Run("run").metrics["audit"]["verdict"] == verdict
    assert Path("run/report.html").exists()


@pytest.mark.usefixtures("unreported")
def test_folds_of_a_users_earlier_code_do_not_pass_for_those_of_the_new(cli, corpus, monkeypatch):
    code = write_lines("edited_model.py", "from sklearn.naive_bayes import GaussianNB", "class Mine(GaussianNB): pass")
    monkeypatch.syspath_prepend(".")
    command = ["train", "--config", "mfcc_pca_svm", "--data", corpus, "--out", "run", "data.folds=2"]
    command += ["audio.sample_rate=16000", "model.name=edited_model:Mine"]
    assert cli(*command)[0] == 0
    code.write_text(code.read_text() + "SCALE = 2\n")
    status, output, errors = cli(*command)
    assert (status, output) == (2, "") and "edited_model:Mine has changed" in errors
    assert cli(*command, "--overwrite")[0] == cli(*command)[0] == 0
