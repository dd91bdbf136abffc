"""Loggers, callbacks, optimisers, schedulers and losses from a config."""

import math
import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from helpers import snapshot, write_lines

import covidnet

STOPPING = "{class_path: EarlyStopping, init_args: {monitor: validation/auc}}"
USER_PARTS = """
import lightning, torch
MADE = []

class Service(lightning.pytorch.loggers.Logger):
    name = version = ""
    def __init__(self, name=None):
        self.given, self.tags = name, set()
        MADE.append(self)
    def log_hyperparams(self, params): self.settings = params
    def log_metrics(self, metrics, step=None): self.tags |= set(metrics)

class Watcher(lightning.Callback):
    def on_train_end(self, trainer, module):
        self.optimizer, self.epochs = trainer.optimizers[0], trainer.current_epoch
        MADE.append(self)

class Constant(torch.nn.Module):
    def __init__(self, value): super().__init__(); self.value = value
    def forward(self, logits, labels): return 0 * logits.sum() + self.value
"""


def named(path, **arguments):
    return {"class_path": path, "init_args": arguments}


@pytest.fixture
def user_parts(monkeypatch):
    monkeypatch.syspath_prepend(write_lines("user_parts.py", USER_PARTS).parent.absolute())
    yield __import__("user_parts")
    sys.modules.pop("user_parts", None)


def test_the_shipped_example_logs_a_cosine_for_each_fold_and_overwrites_its_own_logs(cli, corpus):
    keys = ["data.folds=2", "model.units=4", "trainer.max_epochs=3", "trainer.limit_train_batches=1"]
    command = ["train", "--config", "mel_bilstm_adamw", "--data", corpus, "--out", "run", *keys]
    for flags in ([], ["--overwrite"]):
        status, _, errors = cli(*command, *flags)
        assert status == 0 and "Warning" not in errors
        tables = [pd.read_csv(path) for path in Path("run/audio").glob("fold_*/logs/**/metrics.csv")]
        cosine = [3e-4 * (1 + math.cos(math.pi * epoch / 8)) / 2 for epoch in range(3)]
        assert [table["train/learning_rate"].dropna().tolist() for table in tables] == [pytest.approx(cosine)] * 2
        assert all(table["final/auc"].count() == 1 for table in tables) and not list(Path().rglob("events.*"))
    assert re.search(r"audio, fold 1, epoch 2 of 3, loss 0\.\d+, validation AUC \d\.\d+\n", errors)


def test_each_fold_has_its_own_instances_and_predicting_needs_none(tiny, corpus, user_parts):
    keys = {
        "trainer.logger": [named("user_parts.Service", name="trial"), named("CSVLogger", save_dir="elsewhere")],
        "trainer.callbacks": [named("user_parts.Watcher"), named("EarlyStopping", monitor="train/loss", patience=1)],
        "training.optimizer": named("torch.optim.SGD", momentum=0.5),
        "training.loss": named("user_parts.Constant", value=7),
    }
    run = covidnet.train(tiny, corpus, "run", overrides=keys)
    loggers = [made for made in user_parts.MADE if getattr(made, "tags", None)]
    assert [logger.given for logger in loggers] == [f"trial-run-audio-fold_{k}" for k in range(3)]
    assert all({"validation/auc", "final/auc"} <= logger.tags and "config" in logger.settings for logger in loggers)
    watchers = {made for made in user_parts.MADE if isinstance(made, user_parts.Watcher)}
    assert [watcher.epochs for watcher in watchers] == [2, 2, 2]
    assert {(watcher.optimizer.defaults["lr"], watcher.optimizer.defaults["momentum"]) for watcher in watchers} == {
        (0.02, 0.5)
    }
    tables = list(Path("elsewhere/run/audio").rglob("metrics.csv"))
    assert len(tables) == 3 and set(pd.read_csv(tables[0])["train/loss"].dropna()) == {7}
    Path("user_parts.py").unlink()
    del sys.modules["user_parts"]
    assert len(covidnet.predict(run, corpus).scores) == 31


def test_lightnings_checkpoints_of_a_fold_load(tiny, corpus):
    keys = {"trainer.callbacks": named("ModelCheckpoint", monitor="validation/auc", mode="max", save_last=True)}
    covidnet.train(tiny, corpus, "run", overrides=keys, fold=0)
    saved = list(Path("run/audio/fold_0/logs").glob("*.ckpt"))
    assert len(saved) == 2 and all(covidnet.DetectorModule.load_from_checkpoint(path) for path in saved)


def test_switches_are_honoured(cli, tiny, corpus):
    keys = ["trainer.logger=false", "trainer.enable_progress_bar=false", "trainer.enable_checkpointing=false"]
    status, _, errors = cli("train", "--config", tiny, "--data", corpus, "--out", "run", "--fold", 0, *keys)
    assert status == 0 and "epoch" not in errors and not list(Path().rglob("events.*"))


def test_a_profiler_is_built_and_torch_is_left_as_it_was(cli, tiny, corpus):
    keys = ["trainer.profiler={class_path: SimpleProfiler, init_args: {filename: times}}", "trainer.deterministic=true"]
    keys += ["trainer.limit_val_batches=0.5", "trainer.check_val_every_n_epoch=2"]
    status, _, errors = cli("train", "--config", tiny, "--data", corpus, "--out", "run", "--fold", 0, *keys)
    assert status == 0 and errors.count("Warning") == 1 and "limit_val_batches has no effect" in errors
    assert list(Path("run/audio/fold_0/logs").glob("*times*")) and not torch.are_deterministic_algorithms_enabled()


def test_another_logger_may_take_up_a_run(cli, tiny, corpus, run):
    before = snapshot(shutil.copytree(run.path, "run"))
    assert cli("train", "--config", tiny, "--data", corpus, "--out", "run", "trainer.logger=CSVLogger")[0] == 0
    assert snapshot("run") == before


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("training.optimizer=torch.optim.AdamV", "training.optimizer.class_path: cannot import"),
        ("training.optimizer={class_path: AdamW, init_args: {beta: 1}}", "Did you mean 'betas'"),
        ("training.optimizer={class_path: AdamW, lr: 1}", "under init_args"),
        ("training.scheduler=CosineAnnealingLR", "T_max"),
        ("training.loss=pathlib.Path", "must be a subclass of torch.nn.Module"),
        ("trainer.logger={name: x}", "expected class_path"),
        ("trainer.callbacks=[{class_path: EarlyStopping, init_args: {monitor: val/loss}}]", "'validation/loss'"),
        ("trainer.callbacks=[EMAWeightAveraging]", "training.keep=last"),
        ("trainer.callbacks=[{class_path: StochasticWeightAveraging, init_args: {swa_lrs: 0.1}}]", "keep=last"),
        ("trainer={logger: false, callbacks: [LearningRateMonitor]}", "needs a logger"),
        ("trainer={limit_val_batches: 0, callbacks: " + STOPPING + "}", "need validation"),
        ("training.loss=CrossEntropyLoss", "Use BCEWithLogitsLoss"),
        ("trainer.strategy=ddp_fork", "not supported"),
        ("trainer.strategy=fsdp", "not supported"),
        ("trainer.val_check_interval=0.5", "cannot be set"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(cli, tiny, corpus, key, message):
    status, _, errors = cli("train", "--config", tiny, "--data", corpus, "--out", "run", key)
    assert status == 2 and message in errors and not list(Path().iterdir())
