"""Folds in worker processes behave as they do one after another."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import torch
from helpers import by_key, write_lines

import covidnet
from covidnet import console, resources
from covidnet.hardware import CPU, Hardware, choose_hardware
from covidnet.training.launch import allocation
from covidnet.training.launch.allocation import Needs, allocate, threads_for
from covidnet.training.launch.workers import first_failure_status

pytestmark = [pytest.mark.usefixtures("unreported", "blank_tensorboard_plots"), pytest.mark.slow]

GB = 2**30
needs_fork = pytest.mark.skipif(not allocation.can_fork(), reason="only forked workers inherit a test's patches")


@pytest.fixture
def train(cli, tiny, corpus):
    def call(*more):
        before = set(psutil.Process().children())
        answer = cli("train", "--config", tiny, "--data", corpus, "--out", "run", "resources.parallel_folds=2", *more)
        assert [child.cmdline() for child in set(psutil.Process().children()) - before] == []
        return answer

    return call


@pytest.fixture
def in_fold_1(monkeypatch):
    """Has an action replace a loss in that fold's second epoch, once."""
    step = covidnet.DetectorModule.training_step

    def arrange(action):
        def patched(self, batch, index):
            loss = step(self, batch, index)
            if self.trainer.datamodule.fold_data.fold != 1 or self.current_epoch != 1 or Path("acted").exists():
                return loss
            Path("acted").touch()
            return action(loss)

        monkeypatch.setattr(covidnet.DetectorModule, "training_step", patched)

    return arrange


def assert_same_scores(expected):
    assert by_key(covidnet.Run("run").scores).equals(by_key(expected.scores))


def test_networks_and_estimators_give_the_scores_of_one_fold_at_a_time(train, run, shallow_run):
    status, _, errors = train()
    assert status == 0 and "2 folds at once" in errors and "fold 2, epoch 3 of 3" in errors
    assert_same_scores(run)
    again = covidnet.train(shallow_run.path / "config.yaml", out="svm", overrides=["resources.parallel_folds=3"])
    assert by_key(again.scores).equals(by_key(shallow_run.scores))


@pytest.fixture
def six_cores(monkeypatch):
    """This process has used OpenMP on them, after which a plain fork with several threads would hang."""
    monkeypatch.setattr("joblib.cpu_count", lambda: 6)
    monkeypatch.setattr(resources, "_read_cgroup_setting", lambda *_: ())
    monkeypatch.delenv("OMP_NUM_THREADS")
    torch.set_num_threads(6)
    torch.ones(10**6).sum()
    yield
    torch.set_num_threads(1)


BRIEFLY = ["trainer.max_epochs=2", "trainer.limit_train_batches=1", "trainer.logger=false"]


def noting_the_threads(loss):
    return write_lines("threads", torch.get_num_threads()) and torch.ones(10**6).sum() * 0 + loss


@needs_fork
@pytest.mark.parametrize(("chosen", "threads"), [([], 2), (["--fold", 1], 2), (["resources.threads_per_fold=3"], 3)])
def test_a_folds_threads_do_not_depend_on_what_runs_beside_it(train, in_fold_1, six_cores, chosen, threads):
    in_fold_1(noting_the_threads)
    assert train(*BRIEFLY, *chosen)[0] == 0 and int(Path("threads").read_text()) == threads


@needs_fork
def test_submitted_here_a_fold_has_the_threads_that_train_gives_it(tiny, corpus, in_fold_1, six_cores):
    """Six cores for three folds, though the sweep has six."""
    in_fold_1(noting_the_threads)
    covidnet.submit([tiny], corpus, overrides=BRIEFLY, sweep={"seed": [0, 1]}, local=True)
    assert int(Path("threads").read_text()) == 2


@needs_fork
def test_a_signal_to_the_command_has_every_worker_save_its_place(train, in_fold_1, run):
    in_fold_1(lambda loss: os.kill(os.getppid(), signal.SIGTERM) or signal.pause() or loss)
    status, _, errors = train()
    assert status == 128 + signal.SIGTERM and "same command again" in errors and "Traceback" not in errors
    assert "fold 1: resuming at epoch 2" in train()[2]
    assert_same_scores(run)


@needs_fork
def test_workers_are_stopped_with_what_windows_has(train, in_fold_1, monkeypatch):
    """There, `os.kill` ends a process whatever the signal."""
    monkeypatch.delattr(signal, "pthread_kill")
    monkeypatch.setattr(os, "kill", lambda pid, _, kill=os.kill: kill(pid, signal.SIGKILL))
    in_fold_1(lambda loss: loss * torch.nan)
    status, _, errors = train("trainer.max_epochs=100000")
    assert status == 2 and "fold 1, is not finite" in errors and "killed" not in errors


@needs_fork
def test_an_error_in_one_fold_is_the_commands_error(train, in_fold_1, run):
    in_fold_1(lambda loss: loss * torch.nan)
    status, _, errors = train()
    assert status == 2 and "fold 1, is not finite" in errors
    in_fold_1(lambda _: os._exit(7))
    Path("acted").unlink()
    status, _, errors = train()
    assert status == 2 and "ended with status 7" in errors
    train()
    assert_same_scores(run)


@pytest.mark.parametrize(
    ("statuses", "cause"), [([1, 7], 7), ([1, -15, -9], -9), ([-15, None, 1], 1), ([0, -15, None], -15)]
)
def test_the_workers_that_a_broken_pool_ends_are_not_blamed(statuses, cause):
    assert first_failure_status(statuses) == first_failure_status(statuses[::-1]) == cause


def out_of_gpu_memory(_):
    raise torch.OutOfMemoryError("CUDA out of memory")


@needs_fork
@pytest.mark.parametrize("action", [lambda _: os.kill(os.getpid(), signal.SIGKILL), out_of_gpu_memory])
def test_when_memory_runs_out_fewer_folds_go_on(train, in_fold_1, run, action):
    in_fold_1(action)
    status, _, errors = train()
    assert status == 0 and "Going on with 1 at a time" in errors
    assert_same_scores(run)


def test_new_workers_run_no_script_twice_and_die_with_their_parent():
    """As on a machine with a GPU, where they are not forked."""
    script = write_lines(
        "no_guard.py",
        "import time",
        "from covidnet.console import say",
        "from covidnet.training.launch.workers import Workers, started",
        "print('begun', flush=True)",
        "with started(Workers([{}, {}], 2, forked=False)) as pool:",
        "    pool.do(say, dict.fromkeys((0, 1), ('from a worker',)))",
        "    pool.do(time.sleep, dict.fromkeys((0, 1), (600,)))",
    )
    with psutil.Popen([sys.executable, script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as parent:
        try:
            lines = [parent.stdout.readline() for _ in range(3)]
            children = parent.children()
        finally:
            parent.kill()
        assert lines == ["begun\n", "from a worker\n", "from a worker\n"] and children
        assert "begun" not in parent.stdout.read()  # which ends only when no worker has the pipe open


def test_each_workers_bar_comes_and_goes():
    with console.RelayedOutput() as output:
        for message in (("a", ", epoch 1", 0.2), ("b", "", 0.1), ("a", ", epoch 2", 0.5), ("b", "", None)):
            output.show(console.Bar(*message))
        assert [(task.description, task.percentage) for task in output.bars.tasks] == [("a, epoch 2", 50)]


@pytest.mark.parametrize(
    ("jobs", "cores", "memory", "expected"),
    [(5, 2, 64, (3, 2)), (20, 2, 64, (2, 2)), (5, 16, 64, (5, 5)), (20, 16, 7, (3, 3)), (5, 1, 64, (1, 1))],
)
def test_workers_fill_the_cores_within_the_memory(tiny, monkeypatch, jobs, cores, memory, expected):
    monkeypatch.setattr(allocation, "available_memory", lambda: memory * GB)
    monkeypatch.setattr(allocation, "can_fork", lambda: True)
    monkeypatch.setattr(allocation, "usable_cores", lambda: cores)
    needs = Needs(CPU, GB, covidnet.load_config(tiny))
    workers = allocate(needs, jobs, threads_for(needs, jobs)).workers
    assert (len(workers), workers.at_a_time) == expected


@pytest.fixture
def gpus(tiny, monkeypatch):
    """Makes up a machine with these GB free on GPUs of 16, and gives the GPUs of the workers for 15 folds."""
    monkeypatch.setattr(allocation, "available_memory", lambda: 640 * GB)
    monkeypatch.setattr(allocation, "usable_cores", lambda: 16)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
    monkeypatch.setenv("PATH", str(Path("bin").absolute()))

    def allocated(free, models="aaaa", **keys):
        def mem_get_info(index):
            if not free[index]:
                raise RuntimeError("CUDA error: out of memory")
            return free[index] * GB, 16 * GB

        monkeypatch.setattr(torch.cuda, "get_device_name", models.__getitem__)
        monkeypatch.setattr(torch.cuda, "mem_get_info", mem_get_info)
        config = covidnet.load_config(tiny, {"trainer": keys})
        workers = allocate(Needs(choose_hardware(config.trainer), 0, config), 15, 1).workers
        assert not workers.forked
        return "".join(environment["CUDA_VISIBLE_DEVICES"] for environment in workers.environments)

    return allocated


def test_folds_are_spread_over_the_gpus_of_one_model(gpus):
    assert gpus([8] * 4, "abac") == "4646" and gpus([8] * 4, devices=[1]) == "55" and gpus([8] * 4, devices=1) == "44"


def test_a_gpu_that_someone_else_has_filled_gets_no_work(gpus):
    assert gpus([16] * 4) == ("4567" * 4)[:15]
    assert gpus([0, 16, 7, 16]) == "5765765757" and choose_hardware({}) == Hardware("cuda", [1], 1)
    assert gpus([1, 2, 1, 0]) == "5"


def test_the_driver_is_asked_first_since_torch_would_start_on_each_gpu(gpus, monkeypatch):
    """It lists all the machine's GPUs, in an order of its own."""
    lines = "GPU-x, 16000", "GPU-3, 3500", "GPU-2, 100", "GPU-1, 100", "GPU-0, 6500"
    write_lines("bin/nvidia-smi", "#!/bin/sh", *(f"echo {line}" for line in lines)).chmod(0o755)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda index: SimpleNamespace(uuid=index))
    assert gpus([16] * 4) == "474"


def test_the_memory_at_hand_is_the_jobs_or_the_containers(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=500 * GB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=GB))
    monkeypatch.setattr(resources, "_PROCESS_CGROUPS", write_lines("cgroup", "0::/job/step"))
    monkeypatch.setattr(resources, "_CGROUP_ROOT", Path("groups"))
    write_lines("groups/job/step/memory.max", "max"), write_lines("groups/job/memory.max", 16 * GB)
    assert resources.available_memory() == 15 * GB
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "4096")
    assert resources.available_memory() == 3 * GB


def test_the_cores_at_hand_are_the_jobs_or_the_control_groups(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr(resources, "_PROCESS_CGROUPS", write_lines("cgroup", "0::/user/session"))
    monkeypatch.setattr(resources, "_CGROUP_ROOT", Path("groups"))
    assert resources.allowed_cores() == 64
    write_lines("groups/user/session/cpu.max", "max 100000")
    write_lines("groups/user/cpu.max", "750000 100000")
    assert resources.allowed_cores() == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert resources.allowed_cores() == 3
