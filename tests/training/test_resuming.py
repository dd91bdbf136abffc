"""Whatever stops a run, the same command ends it with the scores of an undisturbed one."""

import errno
import functools
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import threading
import time
from pathlib import Path

import lightning
import pytest
import torch
from helpers import by_key, snapshot
from lightning.pytorch.plugins import MixedPrecision
from tensorboard.summary.writer.record_writer import RecordWriter

import covidnet

pytestmark = [pytest.mark.usefixtures("blank_tensorboard_plots"), pytest.mark.slow]


@pytest.fixture
def train(cli, tiny, corpus, unreported):
    return lambda *more: cli("train", "--config", tiny, "--data", corpus, "--out", "run", *more)


@pytest.fixture
def at_step(monkeypatch):
    """Has an action replace the loss of the nth training step from now."""
    step = covidnet.DetectorModule.training_step

    def arrange(number, action):
        count = iter(range(1, 10**6))
        monkeypatch.setattr(
            covidnet.DetectorModule,
            "training_step",
            lambda self, batch, index: (action if next(count) == number else torch.clone)(step(self, batch, index)),
        )

    return arrange


def sending(number):
    return lambda loss: os.kill(os.getpid(), number) or loss


def assert_same_scores(expected):
    assert by_key(covidnet.Run("run").scores).equals(by_key(expected.scores))


@pytest.mark.parametrize(("number", "steps"), [(signal.SIGINT, 9), (signal.SIGTERM, 3), (signal.SIGUSR1, 30)])
def test_a_signal_saves_a_checkpoint(train, at_step, run, number, steps):
    at_step(steps, sending(number))
    status, _, errors = train()
    assert status == 128 + number and "same command again" in errors
    status, _, errors = train()
    assert status == 0 and "resuming at epoch" in errors
    assert_same_scores(run)


@pytest.mark.parametrize("problem", ["is damaged", "belongs to another fold"])
def test_a_checkpoint_that_is_not_this_folds_own_is_named_and_unused(train, at_step, run, problem):
    at_step(9, sending(signal.SIGINT))
    train()
    checkpoint = Path("run/audio/fold_0/last.ckpt")
    if problem == "is damaged":
        content = bytearray(checkpoint.read_bytes())
        content[500:508] = b"damaged!"
        checkpoint.write_bytes(content)
    else:
        shutil.copytree(checkpoint.parent, "run/audio/fold_1")
    assert f"last.ckpt {problem}" in train()[2]
    assert_same_scores(run)


def test_only_a_damaged_fold_is_trained_again(train, run):
    shutil.copytree(run.path, "run")
    Path("run/audio/fold_1/model.pt").write_bytes(b"")
    kept = snapshot("run/audio/fold_0") | snapshot("run/audio/fold_2")
    assert "fold_1/model.pt is damaged" in train()[2]
    assert snapshot("run/audio/fold_0") | snapshot("run/audio/fold_2") == kept
    assert_same_scores(run)


def test_a_loss_that_is_not_finite_stops_with_finished_folds_intact(train, at_step, run):
    train("--fold", 0)
    kept = snapshot("run/audio/fold_0")
    at_step(9, lambda loss: loss * torch.nan)
    status, _, errors = train()
    assert status == 2 and "fold 1, is not finite" in errors and snapshot("run/audio/fold_0") == kept
    train()
    assert_same_scores(run)


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_refuses_is_a_clear_error(train, run, monkeypatch, code):
    def refuse(_):
        raise OSError(code, os.strerror(code))

    train("--fold", 0)
    kept = snapshot("run")
    with monkeypatch.context() as patched:
        patched.setattr(os, "fsync", refuse)
        status, _, errors = train()
    assert status == 2 and "Cannot write run/" in errors and os.strerror(code) in errors and snapshot("run") == kept
    train()
    assert_same_scores(run)


@pytest.mark.parametrize("keys", [[], ["model.name=lr"]], ids=["network", "estimator"])
def test_a_disk_that_fills_under_tensorboard_is_named_without_a_traceback(train, monkeypatch, keys):
    records, tracebacks, write = itertools.count(), [], RecordWriter.write

    def write_until_full(writer, record):
        if next(records) > 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(writer, record)

    monkeypatch.setattr(RecordWriter, "write", write_until_full)
    monkeypatch.setattr(threading, "excepthook", tracebacks.append)
    status, _, errors = train(*keys)
    assert status == 2 and "Cannot write run/audio/fold_0: No space left" in errors and not tracebacks


@pytest.mark.parametrize("folder_name", ["run", "cache"])
def test_a_file_system_without_locks_is_refused_at_once(train, monkeypatch, folder_name):
    """As Lustre is, when it is mounted without `flock`."""
    fcntl = pytest.importorskip("fcntl")
    flock, folder = fcntl.flock, Path(folder_name).absolute()

    def not_implemented_there(file, operation):
        status = os.fstat(file if isinstance(file, int) else file.fileno())
        if any(os.path.samestat(status, path.stat()) for path in folder.rglob("*")):
            raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", not_implemented_there)
    status, _, errors = train("resources.cache=cache")
    assert status == 2 and f"{folder_name}/" in errors and "no file locks" in errors and not list(Path().rglob("*.f32"))


def start(config, corpus, **options):
    """Starts `covidnet.train` in a fork, which has its imports done, so that its whole life is work."""
    options["overrides"] = {"resources.cache": Path("cache").absolute()}
    arguments = (config, corpus, Path("run").absolute())
    process = multiprocessing.get_context("fork").Process(target=covidnet.train, args=arguments, kwargs=options)
    process.start()
    return process


@pytest.mark.usefixtures("unreported")
def test_twenty_kills_at_random_moments(tiny, corpus, run):
    """Each kill comes a random number of written files after the start, so they spread over all stages."""
    rng, stages = random.Random(0), set()

    def written():
        entries = set()
        for folder, _, names in os.walk("."):
            entries |= {
                (folder, name, _stamp(Path(folder, name)))
                for name in names
                if name.endswith((".json", ".f32", ".ckpt", ".pt"))
            }
        return {entry for entry in entries if entry[2]}

    for _ in range(20):
        before = written()
        process = start(tiny, corpus)
        wanted = 1 if Path("run/audio").exists() else rng.randint(1, 9)
        while process.is_alive() and len(written() - before) < wanted:
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.01))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        stages.add(
            next(
                (name for name in ("run/scores.csv", "run/audio", "cache/features") if Path(name).exists()),
                "screening",
            )
        )
    covidnet.train(tiny, corpus, "run", overrides=["resources.cache=cache"])
    assert_same_scores(run)
    assert "run/audio" in stages and len(stages) > 1


def _stamp(path):
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return 0


def test_jobs_fill_one_run_and_one_cache_at_the_same_time(tiny, corpus, run):
    for process in [start(tiny, corpus, fold=fold) for fold in (0, 1, 2, 2)]:
        process.join()
        assert process.exitcode == 0
    assert_same_scores(run)
    assert Path("run/report.html").exists()


def callback(name, **arguments):
    return {"class_path": name, "init_args": arguments}


@pytest.mark.parametrize(
    "keys",
    [
        {"training.plateau_epochs": 1},
        {"training.keep": "best", "trainer.max_steps": 10},
        {"trainer.max_steps": 8, "training.plateau_epochs": 1},
        {"trainer.accumulate_grad_batches": 3, "training.scheduler": callback("CosineAnnealingLR", T_max=4)},
        {"training.scheduler": callback("OneCycleLR", max_lr=0.1), "training.optimizer": "AdamW"},
        {"trainer.callbacks": [callback("EarlyStopping", monitor="validation/auc", mode="max", patience=2)]},
    ],
    ids=["plateau", "best", "steps", "cosine", "one cycle", "early"],
)
def test_a_stop_at_any_step_changes_nothing(tiny, corpus, at_step, keys):
    """Four steps an epoch, with shuffled labels so that validation stalls. One run is stopped after every step."""
    keys = keys | {"trainer.max_epochs": 4, "trainer.limit_train_batches": 4, "data.shuffle_labels": True}
    keys |= {"training.learning_rate": 0.1, "trainer.logger": False}
    whole = covidnet.train(tiny, corpus, "whole", overrides=keys, fold=0).fold("audio", 0)
    folder, stops = covidnet.Run("run").fold("audio", 0), 0
    while not folder.is_marked_done:
        at_step(1, sending(signal.SIGTERM))
        with pytest.raises(KeyboardInterrupt):
            covidnet.train(tiny, corpus, "run", overrides=keys, fold=0)
        stops += 1
        assert stops <= 16
    assert folder.scores()[0].equals(whole.scores()[0]) and stops > 5
    assert (folder.record().steps, folder.record().best_epoch) == (whole.record().steps, whole.record().best_epoch)


@pytest.mark.parametrize("keys", [[], ["trainer.max_steps=16"], ["training.keep=best"]], ids=str)
def test_a_kill_between_the_last_checkpoint_and_the_scores_costs_no_training(train, at_step, monkeypatch, keys):
    train(*keys, "--fold", 0)
    expected = covidnet.Run(Path("run").rename("whole")).fold("audio", 0).scores()[0]
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(lightning.Callback, "on_fit_end", lambda *_: 1 / 0)
        train(*keys, "--fold", 0)
    at_step(1, lambda _: pytest.fail("trained on"))
    assert train(*keys, "--fold", 0)[0] == 0 and covidnet.Run("run").fold("audio", 0).scores()[0].equals(expected)


@pytest.mark.parametrize("precisions", [("16-mixed", "32"), ("16-mixed", "bf16-mixed"), ("bf16-mixed", "16-mixed")])
def test_a_run_resumes_to_and_from_scaled_float16(train, at_step, monkeypatch, precisions):
    """Lightning scales losses only on a GPU, so here it is given torch's scaler for the CPU."""
    scalers, make_trainer = [], lightning.Trainer.__init__

    @functools.wraps(make_trainer)
    def with_scaler(trainer, **arguments):
        if precision == "16-mixed":
            scalers.append(torch.amp.GradScaler("cpu", 1024))
            arguments["plugins"].append(MixedPrecision("16-mixed", "cpu", scalers[-1]))
            arguments["precision"] = None
        make_trainer(trainer, **arguments)

    monkeypatch.setattr(lightning.Trainer, "__init__", with_scaler)
    at_step(9, sending(signal.SIGINT))
    for precision, expected in zip(precisions, (130, 0), strict=True):
        status, _, errors = train("--fold", 0, "model.name=dnn", f"trainer.precision={precision}")
        assert status == expected
    assert "resuming at epoch 2" in errors and scalers[-1].state_dict()["_growth_tracker"] > 0


def test_no_job_loads_the_checkpoint_that_lightning_would_share_under_slurm(train, run, monkeypatch):
    Path("hpc_ckpt_1.ckpt").write_bytes(b"another job's")
    for name, value in {"NTASKS": 1, "JOB_NAME": "job", "JOB_ID": 1, "PROCID": 0, "LOCALID": 0}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert train()[0] == 0 and [path.name for path in Path().glob("*.ckpt")] == ["hpc_ckpt_1.ckpt"]
    assert_same_scores(run)
