import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from datetime import timedelta
from pathlib import Path

import joblib
import numpy as np
import psutil
import pytest
import torch
from helpers import by_key, write_lines
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import distributed

import covidnet
from covidnet import resources
from covidnet.cli import main
from covidnet.cluster.tasks import Task, perform
from covidnet.hardware import Hardware
from covidnet.resources import allowed_cores
from covidnet.training.launch.ranks import cluster_environment

pytestmark = [pytest.mark.usefixtures("unreported", "blank_tensorboard_plots"), pytest.mark.slow]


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
    assert "x 2" in two.fold("audio", 0).record().hardware
    for k in range(2):
        events = [EventAccumulator(str(run.fold("audio", k).path)).Reload() for run in (one, two)]
        np.testing.assert_allclose(
            *([event.value for event in log.Scalars("validation/loss")] for log in events), atol=1e-4
        )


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
    keys += ["trainer.limit_train_batches=2"]
    call = f"covidnet.train({str(tiny)!r}, {str(corpus)!r}, 'run', overrides={keys})"
    as_beside_a_gpu = "import covidnet.training.launch.allocation as allocation; allocation.can_fork = lambda: False"
    checkpoint = Path("run/audio/fold_0/last.ckpt")
    for number, first_line in ((signal.SIGTERM, as_beside_a_gpu), (signal.SIGKILL, "")):
        write_lines("script.py", first_line, "import covidnet", "open('starts', 'a').write('x')", call)
        before = checkpoint.exists() and checkpoint.stat().st_mtime_ns
        script = psutil.Popen([sys.executable, "script.py"], stderr=subprocess.PIPE, text=True)
        while script.poll() is None and (checkpoint.exists() and checkpoint.stat().st_mtime_ns) == before:
            time.sleep(0.1)
        ranks = [child for child in script.children() if "resource_tracker" not in " ".join(child.cmdline())]
        script.send_signal(number)
        errors = script.communicate(timeout=120)[1]  # which ends only once every rank has let go of the pipe
        assert len(ranks) == 2 and ("Interrupted" if number == signal.SIGTERM else "resuming at epoch") in errors
    assert Path("starts").read_text() == "xx"


def test_a_strategy_that_starts_processes_itself_is_refused(cli, tiny, corpus):
    status, _, errors = cli("train", "--config", tiny, "--data", corpus, "trainer.strategy=ddp_spawn")
    assert status == 2 and "trainer.strategy" in errors and not Path("checkpoints").exists()


def test_a_ranks_error_reaches_the_caller(cli, tiny, corpus):
    keys = ["trainer.devices=2", "trainer.strategy=ddp", "training.learning_rate=1e30", "model.name=dnn"]
    status, _, errors = cli("train", "--config", tiny, "--data", corpus, *keys)
    assert status == 2 and "is not finite" in errors


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def test_torchrun_starts_the_ranks_of_every_fold(tiny, corpus, port):
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    train = ["-m", "covidnet", "train", "--config", tiny, "--data", corpus, "--out", "run", "trainer.devices=2"]
    train += ["trainer.max_epochs=2", "trainer.limit_train_batches=2"]
    answer = subprocess.run([*torchrun, f"--master-port={port}", *train], capture_output=True, text=True, timeout=600)
    assert answer.returncode == 0, answer.stderr
    assert answer.stdout.count("Mean AUC") == 1 and "x 2" in covidnet.Run("run").fold("audio", 2).record().hardware


def as_srun_would(work, port):
    """Calls `work` with each of two ranks, in forks, and gives those once they have ended."""

    def be_rank(rank):
        given = {"JOB_ID": 7, "NTASKS": 2, "STEP_NUM_TASKS": 2, "PROCID": rank, "LOCALID": rank, "NODEID": 0}
        os.environ.update({f"SLURM_{name}": str(value) for name, value in given.items()}, MASTER_PORT=str(port))
        work(rank)

    ranks = [multiprocessing.get_context("fork").Process(target=be_rank, args=(rank,)) for rank in (0, 1)]
    try:
        for rank in ranks:
            rank.start()
        for rank in ranks:
            rank.join(100)
    finally:
        for rank in ranks:
            rank.kill()
    return ranks


def test_one_job_trains_several_folds_on_its_ranks_with_the_same_threads(tiny, corpus, port):
    def work(_):
        joblib.cpu_count, resources._read_cgroup_setting = lambda: 4, lambda name: []
        del os.environ["OMP_NUM_THREADS"]
        torch.set_num_threads(4)
        perform(tasks)

    keys = ["trainer.devices=2", "trainer.max_epochs=1", "trainer.limit_train_batches=1"]
    run = covidnet.train(tiny, corpus, "run", overrides=keys, fold=0)
    run.fold("audio", 0).clear()
    tasks = [Task("train", [str(run.path)], f"fold {fold}", "audio", fold, devices=2) for fold in range(3)]
    assert [rank.exitcode for rank in as_srun_would(work, port)] == [0, 0]
    assert [run.fold("audio", k).record().hardware for k in range(3)] == ["CPU x 2, threads: 2"] * 3


def refuse():
    raise covidnet.CovidnetError("refused on rank 0")


def warn_of_the_time_limit():
    os.kill(os.getpid(), signal.SIGUSR2)


@pytest.mark.parametrize(
    ("owner", "method", "mishap", "status", "ending"),
    [
        (covidnet.Run, "begin", refuse, 2, "together"),
        (covidnet.Run, "begin", warn_of_the_time_limit, 128 + signal.SIGUSR2, "together"),
        (covidnet.DetectorModule, "training_step", warn_of_the_time_limit, 128 + signal.SIGUSR2, "together"),
        (covidnet.DetectorModule, "training_step", refuse, 2, "aborted"),
    ],
)
def test_whatever_stops_rank_0_it_never_waits_alone(
    tiny, corpus, port, monkeypatch, owner, method, mishap, status, ending
):
    """Under NCCL, destroying the group is collective unless it was aborted. Here gloo is made to behave so."""
    write_lines("bin/scontrol", "#!/bin/sh", "echo $@ > requeued").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path("bin").absolute()), prepend=os.pathsep)
    monkeypatch.setattr(
        "covidnet.training.launch.ranks._TO_LEAVE_A_FOLD", timedelta(seconds=2 if ending == "aborted" else 60)
    )
    aborted, destroy, original = [], distributed.destroy_process_group, getattr(owner, method)

    def destroy_collectively(group=None):
        if group:  # one of Lightning's own
            return destroy(group)
        if not aborted:
            distributed.barrier()
        write_lines(f"ending{distributed.get_rank()}", "aborted" if aborted else "together")
        destroy()

    def work(rank):
        distributed.ProcessGroup.abort = lambda _: aborted.append(1)
        distributed.destroy_process_group = destroy_collectively
        if rank == 0:
            setattr(owner, method, lambda self, first, *more: mishap() or original(self, first, *more))
        main(["train", "--config", str(tiny), "--data", str(corpus), "--out", "run", "trainer.devices=2"])

    ranks = as_srun_would(work, port)
    assert ranks[0].exitcode == status and Path("requeued").exists() == (mishap is warn_of_the_time_limit)
    assert [Path(f"ending{rank}").read_text() for rank in (0, 1)] == [f"{ending}\n"] * 2
    assert ending == "aborted" or ranks[1].exitcode == 0
