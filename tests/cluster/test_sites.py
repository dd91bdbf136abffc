"""What is asked of SLURM, seen by stand-ins for its programs."""

import json
import os
import re
import signal
import sys
from pathlib import Path

import pytest
from helpers import write_lines

import covidnet
from covidnet import saved_work
from covidnet.cluster import planning
from covidnet.cluster.tasks import do_task, perform
from covidnet.console import logging_to
from covidnet.training.launch.signals import resumable

SBATCH = """
import json, os, pathlib, sys
number = len(list(pathlib.Path("sent").glob("*"))) + 1
pathlib.Path("sent", str(number)).write_text(json.dumps([open(sys.argv[1]).read(), dict(os.environ)]))
print("Submitted batch job", number)
"""


@pytest.fixture
def sent(monkeypatch):
    """Gives the script and the environment of each call of sbatch."""
    programs = {"sbatch": SBATCH, "srun": "", "squeue": "", "scontrol": "open('requeued', 'w')"}
    for name, code in programs.items():
        write_lines(f"bin/{name}", f"#!{sys.executable} -S", code).chmod(0o755)
    monkeypatch.setenv("PATH", str(Path("bin").absolute()), prepend=os.pathsep)
    Path("sent").mkdir()
    return lambda: [json.loads(path.read_text()) for path in sorted(Path("sent").iterdir())]


def test_tasks_without_a_gpu_get_resources_of_their_own_and_a_dry_run_shows_each_script(sent, tiny, corpus):
    site = write_lines(
        "site.yaml",
        "{partition: gpu, gpus: 1, cpus: 8, account: lab, cpu_tasks: {partition: plain, cpus: 2},",
        " sbatch: {exclusive: , contiguous: true, overcommit: false, mem-per-gpu: 9G}}",
    )
    arguments = {"configs": [tiny, "mfcc_pca_svm"], "data": corpus, "site": site}
    arguments["overrides"] = ["data.folds=2", "trainer.accelerator=gpu"]
    shown = covidnet.submit(**arguments, dry_run=True).describe()
    covidnet.submit(**arguments)
    _, network, estimator, gathering = scripts = [script for script, _ in sent()]
    assert all(text in network for text in ("partition=gpu\n", "gpus-per-node=1\n", "mem-per-gpu=9G\n"))
    assert re.search(r"\nsrun .* --cpus-per-task=8 ", network)
    for script in (estimator, gathering):
        assert (
            "partition=plain\n" in script
            and "account=lab\n" in script
            and not re.search("#SBATCH --[a-z-]*gpu", script)
        )
        assert re.search(r"\nsrun .* --cpus-per-task=2 ", script)
    for script in scripts:
        assert "--exclusive\n" in script and "--contiguous\n" in script and "overcommit" not in script
        assert re.sub("afterany:.*", "", script.strip()) in re.sub("afterany:.*", "", shown)
    assert "afterany:1\n" in network and "afterany:1:2:3\n" in gathering


def test_a_task_goes_by_the_devices_that_it_was_given(sent, tiny, corpus, capsys):
    """There is no GPU here, and the configs ask for one, and for the fourth at that."""
    keys = ["data.folds=2", "trainer.accelerator=gpu"]
    tasks = covidnet.submit(["mfcc_pca_svm"], corpus, overrides=keys, resources={"gpus": 1}).tasks
    do_task(tasks[1])
    assert tasks[1].is_done
    tasks = covidnet.submit([tiny], corpus, overrides=["trainer.devices=[3]", "trainer.max_epochs=1"]).tasks
    do_task(tasks[1])
    assert tasks[1].is_done and "taken as a count" in capsys.readouterr().err


def test_nothing_of_the_job_that_submits_reaches_the_new_jobs(sent, corpus, monkeypatch):
    leaked = {"SLURM_JOB_ID": "9", "SLURM_NTASKS": "4", "SLURM_MEM_PER_CPU": "1", "CUDA_VISIBLE_DEVICES": "3"}
    kept = {"SLURM_CONF": "site.conf", "SBATCH_ACCOUNT": "lab"}
    for name, value in (leaked | kept).items():
        monkeypatch.setenv(name, value)
    covidnet.submit(["mfcc_pca_svm"], corpus)
    assert [kept.items() <= own.items() and not set(leaked) & set(own) for _, own in sent()] == [True] * 3
    assert leaked.items() <= os.environ.items()


def test_a_large_corpus_is_extracted_by_several_tasks(tiny, corpus, monkeypatch):
    monkeypatch.setattr(planning, "_RECORDINGS_A_TASK", 10)
    monkeypatch.setattr(planning, "_RECORDINGS_WORTH_A_TASK", 5)
    tasks = covidnet.submit([tiny], corpus, dry_run=True).tasks
    assert [(task.part, task.parts) for task in tasks if task.kind == "extract"] == [(0, 4), (1, 4), (2, 4), (3, 4)]


@pytest.mark.parametrize(("restarts", "saves", "is_requeued"), [(1, False, True), (2, False, False), (50, True, True)])
def test_a_job_that_makes_no_progress_is_not_requeued_for_ever(sent, monkeypatch, restarts, saves, is_requeued):
    monkeypatch.setenv("SLURM_JOB_ID", "9")
    monkeypatch.setenv("SLURM_RESTART_COUNT", str(restarts))
    with pytest.raises(KeyboardInterrupt if is_requeued else covidnet.CovidnetError), resumable():
        if saves:
            saved_work.note()
        os.kill(os.getpid(), signal.SIGUSR2)
    assert Path("requeued").exists() == is_requeued


def test_status_says_why_a_task_was_given_up(sent, cli, corpus, monkeypatch):
    extraction, task, *_ = covidnet.submit(["mfcc_pca_svm"], corpus).tasks
    do_task(extraction)
    monkeypatch.setenv("SLURM_JOB_ID", "9")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "2")
    monkeypatch.setattr("sklearn.decomposition.PCA.fit_transform", lambda *_: os.kill(os.getpid(), signal.SIGUSR2))
    log = Path(next(own["log"] for own in covidnet.job_status("checkpoints") if own["task"] == task.name))
    with log.open("w") as file, logging_to(file), pytest.raises(SystemExit):
        perform(task)
    assert "made no progress within its time limit" in cli("status", "checkpoints")[1]
