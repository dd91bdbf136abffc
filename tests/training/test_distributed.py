import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import by_key, write_lines
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import covidnet
from covidnet.hardware import Hardware
from covidnet.resources import allowed_cores
from covidnet.training.launch.ranks import cluster_environment


def test_two_ranks_give_the_scores_of_one(tiny, corpus):
    """Without dropout, two ranks' mean gradient is one rank's, so any swapped sampler or padded item shows."""
    one, two = (
        covidnet.train(
            tiny, corpus, f"ranks{count}", overrides=[f"trainer.devices={count}", "model.dropout=0", "data.folds=2"]
        )
        for count in (1, 2)
    )
    assert (two.scores.groupby("fold").size() % 2).any() and (two.inner_scores.groupby("fold").size() % 2).any()
    for table in ("scores", "inner_scores"):
        assert by_key(getattr(two, table)).index.equals(by_key(getattr(one, table)).index)
        np.testing.assert_allclose(by_key(getattr(two, table)), by_key(getattr(one, table)), atol=1e-3)
    assert [len(list(two.fold("audio", k).path.glob("events.*"))) for k in range(2)] == [1, 1]
    assert "x 2" in two.fold("audio", 0).record()["hardware"]
    for k in range(2):
        events = [EventAccumulator(str(run.fold("audio", k).path)).Reload() for run in (one, two)]
        np.testing.assert_allclose(*([e.value for e in own.Scalars("validation/loss")] for own in events), atol=1e-4)


@pytest.mark.parametrize(("tasks", "devices"), [(1, 2), (2, 1), (3, 2)])
def test_a_mismatch_with_slurms_tasks_is_an_error(cli, tiny, monkeypatch, tasks, devices):
    monkeypatch.setenv("SLURM_NTASKS", str(tasks))
    status, _, errors = cli("train", "--config", tiny, f"trainer.devices={devices}")
    assert status == 2 and f"--ntasks-per-node={devices}" in errors


def test_the_rank_and_the_cores_follow_slurm(monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.delenv("OMP_NUM_THREADS")
    given = {"NTASKS": 4, "NNODES": 2, "STEP_NUM_TASKS": 4, "PROCID": 3, "JOB_ID": 7, "CPUS_PER_TASK": 1}
    for name, value in given.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    environment = cluster_environment(Hardware("cpu", [0, 1], 2))
    assert environment.global_rank() == 3 and not environment.auto_requeue and allowed_cores() == 1


def test_a_script_with_no_main_guard_runs_once_and_its_ranks_end_with_it(tiny, corpus):
    keys = ["trainer.devices=2", "trainer.max_epochs=2000", "training.features=live", "frontend.name=cqcc"]
    call = f"covidnet.train({str(tiny)!r}, {str(corpus)!r}, 'run', overrides={keys})"
    write_lines("script.py", "import covidnet", "open('starts', 'a').write('x')", call)
    checkpoint = Path("run/audio/fold_0/last.ckpt")
    for number in (signal.SIGTERM, signal.SIGKILL):
        before = checkpoint.exists() and checkpoint.stat().st_mtime_ns
        script = psutil.Popen([sys.executable, "script.py"], stderr=subprocess.PIPE, text=True)
        while script.poll() is None and (checkpoint.exists() and checkpoint.stat().st_mtime_ns) == before:
            time.sleep(0.1)
        ranks = script.children(recursive=True)
        script.send_signal(number)
        errors = script.communicate(timeout=120)[1]  # which ends only once every rank has let go of the pipe
        assert len(ranks) == 2 and ("Interrupted" if number == signal.SIGTERM else "resuming at epoch") in errors
    assert Path("starts").read_text() == "xx"


@pytest.mark.parametrize("strategy", ["ddp", "ddp_spawn"])
def test_a_ranks_error_reaches_the_caller(cli, tiny, corpus, strategy):
    keys = ["trainer.devices=2", f"trainer.strategy={strategy}", "training.learning_rate=1e30", "model.name=dnn"]
    status, _, errors = cli("train", "--config", tiny, "--data", corpus, *keys)
    assert status == 2 and "is not finite" in errors


def test_torchrun_starts_the_ranks_of_every_fold(tiny, corpus):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    train = ["-m", "covidnet", "train", "--config", tiny, "--data", corpus, "--out", "run", "trainer.devices=2"]
    answer = subprocess.run([*torchrun, f"--master-port={port}", *train], capture_output=True, text=True, timeout=600)
    assert answer.returncode == 0, answer.stderr
    assert answer.stdout.count("Mean AUC") == 1 and "x 2" in covidnet.Run("run").fold("audio", 2).record()["hardware"]
