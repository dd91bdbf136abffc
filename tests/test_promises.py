"""Programs and runs from a release keep working."""

import dataclasses
import inspect
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import AWKWARD, ROOT, by_key, snapshot
from typer.main import get_command

import covidnet
from covidnet import descriptors, frontends, models
from covidnet.cli.commands import app
from covidnet.cluster.site import Site
from covidnet.config import Config, Recipe, shipped_configs
from covidnet.config.key_advice import config_keys
from covidnet.inference.loaded_events import LoadedEvents
from covidnet.inference.loaded_run import LoadedRun
from covidnet.inference.predictions import Predictions
from covidnet.nn import callbacks, optimizers
from covidnet.report.explanation import Explanation
from covidnet.stats.operating_points import OperatingPoint


def public_surface():
    def callable_lines(name, function):
        yield name
        for place, parameter in enumerate(inspect.signature(function).parameters.values()):
            where = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{place}: "
            yield f"{name}({where}{parameter.name})"

    yield from callable_lines("covidnet.DetectorModule.from_data", covidnet.DetectorModule.from_data)
    for method in (LoadedRun.score, LoadedRun.predict, LoadedRun.probability, LoadedRun.embed, LoadedRun.threshold):
        yield from callable_lines(f"covidnet.load().{method.__name__}", method)
    for method in (LoadedEvents.score, LoadedEvents.predict, LoadedEvents.threshold):
        yield from callable_lines(f"covidnet.load(events).{method.__name__}", method)
    for result in (Predictions, OperatingPoint, Explanation):
        names = {field.name for field in dataclasses.fields(result)} - {"track_ids", "submission_ids", "sounds"}
        yield from (f"result {result.__name__}.{name}" for name in names)
    for module in (covidnet, frontends, descriptors, models, callbacks, optimizers):
        for name in set(module.__all__) - {"CovidnetError"}:
            yield from callable_lines(f"{module.__name__}.{name}", getattr(module, name))
    yield from (
        f"covidnet.Run.{name}"
        for name in ("path", "metrics", "scores", "inner_scores", "events", "figures")
        if name in dir(covidnet.Run(""))
    )
    for name, command in get_command(app).commands.items():
        yield from (f"command {name} {flag}" for parameter in command.params for flag in parameter.opts)
    yield from (f"config {key}" for schema in (Config, Recipe) for key in config_keys(schema))
    yield from (f"site {key}" for key in config_keys(Site))
    yield from (f"shipped {name}" for name in shipped_configs())
    for registry in (frontends.FRONTENDS, descriptors.DESCRIPTORS, models.MODELS):
        for name in registry.entries:
            arguments = set(inspect.signature(registry.find(name)).parameters) - {*registry.supplied, *registry.offered}
            yield from (f"config {registry.key}.name={name} {argument}" for argument in arguments)


def test_nothing_public_goes_and_nothing_becomes_public_by_accident():
    promised, present = set((ROOT / "tests/public_surface.txt").read_text().splitlines()), set(public_surface())
    assert not promised - present, "These were public. Bring them back, or put the upgrade step into CHANGELOG.md."
    assert not present - promised, "If these are meant to be public for good, add them to tests/public_surface.txt."


@pytest.fixture(params=sorted((ROOT / "tests/stored_runs").glob("format_*/")), ids=lambda path: path.name)
def stored(request):
    """A recipe's run, so it holds a network, an estimator and a learned fusion."""
    return covidnet.Run(shutil.copytree(request.param, "stored"))


def test_a_stored_run_predicts_as_it_did(stored):
    expected = pd.read_csv(stored.path / "predicted.csv")
    found = covidnet.predict(stored, [AWKWARD / f"{id}.wav" for id in expected["id"]]).scores
    np.testing.assert_allclose(found["score"], expected["score"], atol=1e-3)


@pytest.mark.slow
def test_a_stored_run_decides_and_is_tested_elsewhere_as_it_is(stored, other_corpus):
    before = snapshot(stored.path)
    predictions = covidnet.predict(stored, other_corpus, specificity=0.8)
    threshold = covidnet.load(stored).threshold(specificity=0.8)
    assert predictions.scores["decision"].tolist() == (predictions.scores["score"] >= threshold.value).tolist()
    held_out = stored.scores["score"][stored.scores["label"] == 0]
    assert held_out.min() < threshold.value < held_out.max()
    tested = covidnet.evaluate(stored, other_corpus, "tested")
    np.testing.assert_allclose(tested.scores["score"], predictions.scores["score"], atol=1e-5)
    assert snapshot(stored.path) == before


def test_a_stored_evaluation_is_reported_and_compared():
    stored = covidnet.Run(shutil.copytree(ROOT / "tests/stored_runs/evaluation_format_2", "stored"))
    before = stored.metrics
    assert "Thresholds and calibration" in covidnet.write_report(stored, match=["site"]).read_text()
    assert stored.metrics["external"] == before["external"]
    assert covidnet.score("stored")["tracks"]["audio"]["auc"] == pytest.approx(before["tracks"]["audio"]["auc"])
    assert "p = 1.00" in covidnet.write_report([stored, shutil.copytree("stored", "copy")]).read_text()


@pytest.mark.slow
def test_a_stored_run_is_reported_and_fused_as_it_was(stored):
    assert covidnet.load_config(stored.path / "config.yaml").fusion.method == "stacking"
    assert covidnet.write_report(stored).is_file()
    again = covidnet.fuse(sorted(stored.path.glob("members/*")), "again", method="stacking")
    np.testing.assert_allclose(by_key(again.scores), by_key(stored.scores), atol=1e-3)


def test_a_stored_runs_report_has_todays_intervals_and_every_key(stored):
    def keys(tree, prefix=""):
        if isinstance(tree, dict):
            return {prefix}.union(*(keys(child, f"{prefix}.{name}") for name, child in tree.items()))
        return {prefix}.union(*(keys(child, prefix) for child in (tree if isinstance(tree, list) else ())))

    before = json.loads((stored.path / "metrics.json").read_text())
    scores = (stored.path / "scores.csv").read_bytes()
    covidnet.write_report(stored)
    after, today = stored.metrics, covidnet.score(stored.path / "scores.csv")["tracks"]["audio"]
    assert after["tracks"]["audio"]["brier_ci"] == pytest.approx(today["brier_ci"])
    assert keys(before) <= keys(after)
    assert after["tracks"]["audio"]["auc"] == before["tracks"]["audio"]["auc"]
    assert (stored.path / "scores.csv").read_bytes() == scores


@pytest.fixture(
    params=sorted((ROOT / "tests/stored_runs").glob("unfinished_*/*.csv")), ids=lambda p: p.parent.name + p.stem
)
def unfinished(request):
    """A run that was stopped in the middle of a fold, the scores of its release undisturbed, and its network's."""
    of_network = next(request.param.parent.glob(f"{request.param.stem}.network"), request.param)
    shutil.copytree(ROOT / "tests/stored_runs/unfinished_format_1/corpus", "corpus")
    return covidnet.Run(shutil.copytree(request.param.with_suffix(""), "run")), *map(
        pd.read_csv, (request.param, of_network)
    )


@pytest.mark.slow
def test_a_stored_run_that_was_cut_off_resumes_from_its_checkpoint(cli, unfinished):
    run, expected, of_network = unfinished
    status, _, errors = cli("train", "--config", "run/config.yaml", "--out", "run")
    assert status == 0 and "resuming at epoch" in errors and "Warning" not in errors
    network = run.with_members()[-1]
    np.testing.assert_allclose(by_key(network.scores), by_key(of_network), atol=1e-4)
    # The recipe stacks on two inner samples, which multiplies a CPU's own rounding by 460. Its order does not change.
    assert by_key(run.scores).rank().equals(by_key(expected).rank())
    assert [network.fold("audio", k).record().steps for k in (0, 1)] == [32, 32]
    assert json.loads((run.path / "run.json").read_text())["format_version"] == 3
    predicted = covidnet.predict(run, "corpus", fold=1).scores.set_index("id")["score"]
    held_out = expected.query("fold == 1")
    np.testing.assert_allclose(predicted[held_out["id"]], held_out["score"], atol=1e-3)


@pytest.mark.slow
def test_a_stored_sweep_is_known_in_its_new_place_and_goes_on(cli):
    """Its ledger names the folder that it was submitted into."""
    shutil.copytree(ROOT / "tests/stored_runs/unfinished_format_1/corpus", "corpus")
    shutil.copytree(ROOT / "tests/stored_runs/submitted_ce31edc", "moved")
    assert [task["state"] for task in covidnet.job_status("moved")] == ["done"] * 6
    assert "model.C=10" in cli("status", "moved")[1]
    before = covidnet.Run("moved/estimator-corpus-C_10").scores
    shutil.rmtree("moved/estimator-corpus-C_10/audio/fold_1")
    (failed,) = (task for task in covidnet.job_status("moved") if task["state"] == "failed")
    assert failed["task"].endswith("C_10: audio, fold 1") and "fold 1: AUC" in failed["last_lines"][-1]
    config = "moved/estimator-corpus-C_1/config.yaml"
    sent = covidnet.submit([config], out="moved", sweep={"model.C": [1, 10]}, local=True)
    assert [task.name for task in sent.tasks if task.kind == "train"] == [failed["task"]]
    np.testing.assert_allclose(by_key(covidnet.Run("moved/estimator-corpus-C_10").scores), by_key(before), atol=1e-4)


def test_a_finished_run_of_format_1_is_left_alone_by_its_command(cli):
    shutil.copytree(ROOT / "tests/stored_runs/unfinished_format_1/corpus", "corpus")
    before = snapshot(shutil.copytree(ROOT / "tests/stored_runs/finished_format_1", "run"))
    status, output, errors = cli("train", "--config", "run/config.yaml", "--out", "run")
    assert status == 0 and "Mean AUC" in output and "covidnet report run" in errors and snapshot("run") == before


def test_a_run_whose_corpus_is_now_read_otherwise_predicts_and_goes_on_as_it_was(cli):
    """Its release took each of a child's two ids for a person. It was stopped after its first fold."""
    shutil.copytree(ROOT / "tests/stored_runs/unfinished_format_1/corpus", "corpus")
    run = covidnet.Run(shutil.copytree(ROOT / "tests/stored_runs/misread_format_2", "run"))
    shutil.move("run/children.csv", "corpus")
    scored = run.fold("audio", 0).scores()[0]
    predicted = covidnet.predict(run, [f"corpus/{id}.wav" for id in scored["id"]], fold=0).scores
    np.testing.assert_allclose(predicted["score"], scored["score"], atol=1e-3)
    command, folds = ("train", "--config", "run/config.yaml", "--out", "run"), run.folds()
    status, output, errors = cli(*command)
    assert status == 0 and "keeping 1 of 2" in errors and "may be too good" in output and run.folds() == folds
    assert run.scores["subject"].nunique() == 16 and cli(*command)[0] == 0
    assert cli(*command, "--overwrite")[0] == 0 and run.scores["subject"].nunique() == 14
