"""A key that the user set takes effect, or is named."""

import json
import re
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, write_lines

import covidnet
from covidnet.config import shipped_configs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")]

NETWORK, ESTIMATOR = "mel_bilstm", "mfcc_pca_svm"


@pytest.fixture
def warnings(cli, corpus):
    """A dry run checks all that training does."""

    def check(config, *keys, data=corpus):
        status, _, errors = cli("submit", "--config", config, "--data", data, "--dry-run", *keys)
        assert status == 0, errors
        return " ".join(re.findall("Warning: .*", errors))

    return check


@pytest.mark.parametrize(
    ("config", "unused", "beside"),
    [
        (NETWORK, "data.repeats=2", "data.split_column=site"),
        (NETWORK, "data.folds=5", "data.split_column=site"),
        (NETWORK, "data.coswara.min_quality=1", ""),
        (NETWORK, "data.cambridge.task=2", ""),
        (NETWORK, "audio.trim=ends", "audio.activity_threshold=0"),
        (NETWORK, "fitting.pca=3", ""),
        (NETWORK, "init.tracks=all", ""),
        (NETWORK, "augment.classes=positive", "augment.time_mask=3"),
        (NETWORK, "augment.copies=3", "augment.gain=[1,2]"),
        (NETWORK, "training.frontend_learning_rate=0.1", ""),
        (NETWORK, "training.plateau_factor=0.5", "trainer.max_epochs=4"),
        (NETWORK, "training.chunk_frames=9", "pool=mean"),
        (NETWORK, "trainer.limit_test_batches=2", ""),
        (NETWORK, "trainer.min_epochs=2", ""),
        (NETWORK, "training.plateau_factor=0.5", "training.scheduler=ConstantLR"),
        (NETWORK, "training.learning_rate=0.1", "training.optimizer=SGD training.optimizer.init_args.lr=1"),
        ("cqcc_bilstm", "frontend.gamma=9", "frontend.backend=nnaudio"),
        ("handcrafted_lr", "audio.drop_frames_below_db=20", ""),
        (ESTIMATOR, "training.batch_size=64", ""),
        (ESTIMATOR, "trainer.max_epochs=2", ""),
        (ESTIMATOR, "inputs.join_modalities=true", ""),
        (ESTIMATOR, "augment.probability=0.1", "augment.gain=[1,2]"),
        (ESTIMATOR, "fitting.max_frames=9", ""),
        (ESTIMATOR, "fitting.search_folds=3", "model.C=1 model.gamma=1"),
        (ESTIMATOR, "fitting.imbalance=weights", "model.name=knn"),
        (ESTIMATOR, "model.gamma=2", "model.kernel=linear"),
    ],
)
def test_a_key_that_cannot_take_effect_is_named(warnings, config, unused, beside):
    assert warnings(config, *beside.split()) == ""
    assert f"{unused.partition('=')[0]} has no effect" in warnings(config, unused, *beside.split())


@pytest.mark.parametrize(
    "name", [n for n in shipped_configs() if not re.search("vggish|recommended|whisper|resnet|events|table", n)]
)
def test_a_shipped_config_is_quiet(warnings, name):
    assert warnings(name) == ""


def test_a_stored_config_is_quiet_and_so_are_the_defaults_in_a_copy(warnings, run, shallow_run):
    stored = [run.config_file, shallow_run.config_file]
    assert [warnings(path) for path in (*stored, ROOT / "tests/stored_runs/format_1/config.yaml")] == [""] * 3
    assert warnings(shutil.copy(stored[1], "copy.yaml")) == ""
    for config in (stored[1], "copy.yaml"):
        assert "Warning: training.batch_size has no effect" in warnings(config, "training.batch_size=8")


def test_a_recipes_key_needs_to_reach_one_system(warnings):
    recipe = write_lines("recipe.yaml", f"systems: [{NETWORK}, {ESTIMATOR}]")
    assert warnings(recipe, "training.batch_size=8", "fitting.pca=2") == ""
    assert "training.batch_size has no effect" in warnings(recipe, "systems.1.training.batch_size=8")


def test_given_folds_are_not_set_aside_or_kept_in_silence(warnings, corpus):
    rows = [f"{corpus.parent}/{row}" for row in corpus.read_text().splitlines()[1:]]
    manifest = write_lines("m.csv", "path,label,age,fold", *rows)
    assert "own 3 folds are used" in warnings(ESTIMATOR, "data.folds=4", data=manifest)
    assert "new ones are made" in warnings(ESTIMATOR, "data.repeats=2", data=manifest)


def test_a_stored_run_with_a_contradiction_goes_on(cli, shallow_run):
    config = shutil.copytree(shallow_run.path, "run") + "/config.yaml"
    write_lines(config, (shallow_run.path / "config.yaml").read_text().replace("split_at: null", "split_at: 30"))
    record = json.loads(Path("run/run.json").read_text())
    write_lines("run/run.json", json.dumps(record | {"settings": {}}))  # as in format 1, which kept none
    status, _, errors = cli("train", "--config", config, "--out", "run", "--fold", 0)
    assert status == 0 and "Warning: data.split_at" in errors
    status, _, errors = cli("train", "--config", config, "--out", "again", "--fold", 0)
    assert status == 2 and "Error: data.split_at" in errors


def test_each_network_of_a_recipe_has_its_own_precision(tiny, corpus):
    second = f"{{config: {tiny}, name: second, trainer: {{precision: bf16-mixed}}}}"
    run = covidnet.train(write_lines("recipe.yaml", f"systems: [{tiny}, {second}]"), corpus, "run", fold=0)
    folds = [member.fold("audio", 0) for member in run.members()]
    assert [fold.record().precision for fold in folds] == ["32", "bf16-mixed"]
    assert not folds[0].scores()[0]["score"].equals(folds[1].scores()[0]["score"])
