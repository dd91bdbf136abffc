"""What covidnet wrote is replaced only while it is unchanged."""

import shutil
from pathlib import Path

import pytest
from helpers import AWKWARD, snapshot, write_classes

import covidnet

COMMANDS = {
    "predictions": (["predict", "run", AWKWARD / "clean.wav", "--out", "scores.csv"], "scores.csv"),
    "a model card": (["export", "run", "--out", "model.onnx", "--include-training-vectors"], "model.md"),
    "a paper's figure": (["report", "run", "--paper", "paper"], "paper/figures/audio_roc.pdf"),
    "a copy of the report": (["report", "run", "--out", "copy.html"], "copy.html"),
    "the report": (["report", "run"], "run/report.html"),
}


def edit(path):
    Path(path).write_bytes(Path(path).read_bytes() + b"\nmine\n")
    return Path(path).read_bytes()


@pytest.mark.parametrize(("command", "file"), COMMANDS.values(), ids=COMMANDS)
def test_it_is_written_again_until_it_is_edited(cli, shallow_run, command, file):
    shutil.copytree(shallow_run.path, "run")
    assert cli(*command)[0] == cli(*command)[0] == 0
    mine = edit(file)
    status, _, errors = cli(*command)
    assert status == 2 and Path(file).name in errors and Path(file).read_bytes() == mine


def test_a_model_card_does_not_replace_a_papers_methods(cli, shallow_run):
    covidnet.write_report(shutil.copytree(shallow_run.path, "run"), paper="paper")
    before = snapshot("paper")
    status, _, errors = cli("export", "run", "--out", "paper/methods.onnx")
    assert status == 2 and "methods.md" in errors and snapshot("paper") == before


def test_a_runs_edited_figure_outlives_its_report_and_an_overwrite(shallow_run):
    run = covidnet.Run(shutil.copytree(shallow_run.path, "run"))
    mine = edit("run/figures/audio_roc.svg")
    covidnet.write_report(run)
    covidnet.train(run.config_file, out="run", overwrite=True)
    assert Path("run/figures/audio_roc.svg").read_bytes() == mine


def test_classes_that_differ_only_in_a_sign_get_files_of_their_own():
    corpus = write_classes(Path("corpus"), dict.fromkeys(["<5 mm", ">5 mm", "5 mm?", "5 mm!", "-1", "1"], 6))
    keys = ["data.folds=2", "audio.sample_rate=16000", "model.C=1", "model.gamma=1", "data.classes=all"]
    covidnet.write_report(covidnet.train("mfcc_pca_svm", corpus, "run", overrides=keys), paper="paper")
    for pattern in ("run/figures/*audit*.svg", "run/tables/*shortcuts*.csv", "paper/figures/*audit*.pdf"):
        assert len(list(Path().glob(pattern))) == 6
    assert Path("run/figures/cough_under_5_mm_audit.svg").exists()
