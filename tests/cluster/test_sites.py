"""What is asked of SLURM, seen by stand-ins for its programs."""

import dataclasses
import json
import os
import pickle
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

pytestmark = pytest.mark.slow

SBATCH = """
import json, os, pathlib, re, sys
scripts = [open(sys.argv[1]).read(), *(json.loads(path.read_text())[0] for path in pathlib.Path("sent").iterdir())]
jobs = sum(1 + int((re.findall(r"--array=0-(\\d+)", script) or [0])[0]) for script in scripts)
if jobs > int(os.environ.get("MAX_SUBMIT_JOBS", jobs)):
    sys.exit("sbatch: error: QOSMaxSubmitJobPerUserLimit\\nsbatch: error: Batch job submission failed")
if "--time=9999" in scripts[0]:
    open("refusals", "a").write("x")
    policy = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
    sys.exit(f"sbatch: error: QOSMaxWallDurationPerJobLimit\\nsbatch: error: Batch job submission failed: {policy}")
number = len(list(pathlib.Path("sent").glob("*"))) + 1
pathlib.Path("sent", str(number)).write_text(json.dumps([open(sys.argv[1]).read(), dict(os.environ)]))
print("Submitted batch job", number)
"""
SQUEUE = """
import sys
if "--clusters=far" in sys.argv:
    print("CLUSTER: far\\n1 RUNNING\\n2_0 PENDING\\n3 PENDING")
"""


@pytest.fixture
def sent(monkeypatch):
    """Gives the script and the environment of each call of sbatch."""
    programs = {"sbatch": SBATCH, "srun": "", "squeue": SQUEUE, "scontrol": "open('requeued', 'w')"}
    programs["scancel"] = "import sys; open('cancelled', 'w').write(' '.join(sys.argv[1:]))"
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
    assert [
        kept.items() <= environment.items() and not set(leaked) & set(environment) for _, environment in sent()
    ] == [True] * 3
    assert leaked.items() <= os.environ.items()


def test_jobs_on_another_cluster_are_seen_there_and_not_sent_twice(sent, corpus):
    """That cluster's queue has lost the second fold."""
    arguments = {"overrides": ["data.folds=2"], "resources": {"sbatch": {"clusters": "far"}}}
    covidnet.submit(["mfcc_pca_svm"], corpus, **arguments)
    assert [task["state"] for task in covidnet.job_status("checkpoints")] == ["running", "waiting", "failed", "waiting"]
    again = covidnet.submit(["mfcc_pca_svm"], corpus, **arguments).tasks
    assert [(task.kind, task.fold) for task in again] == [("train", 1), ("gather", 0)]
    assert Path("cancelled").read_text() == "--clusters=far 3"


def test_more_tasks_than_a_site_takes_jobs_share_fewer_jobs(sent, corpus, monkeypatch):
    monkeypatch.setenv("MAX_SUBMIT_JOBS", "5")
    keys = ["data.folds=3", "model.C=1", "model.gamma=1"]
    listed = covidnet.submit(["mfcc_pca_svm"], corpus, overrides=keys, sweep={"seed": [0, 1]})
    jobs = list(dict.fromkeys(listed.jobs.values()))
    assert len(listed.tasks) == 8 and len(jobs) == 5 and "afterany:1:2\n" in sent()[-1][0]
    for job in jobs:
        queued = pickle.loads(Path(f"checkpoints/jobs/{job}_submitted.pkl").read_bytes())
        queued.function(*queued.args)
    assert all(task.is_done for task in listed.tasks)


def test_a_queue_with_no_room_left_says_how_to_send_the_rest(sent, corpus, monkeypatch):
    monkeypatch.setenv("MAX_SUBMIT_JOBS", "2")
    with pytest.raises(covidnet.CovidnetError, match="submit again to send the rest"):
        covidnet.submit(["mfcc_pca_svm"], corpus)
    assert [task["job"] for task in covidnet.job_status("checkpoints")] == ["1", *["2"] * 5]


def test_a_task_that_fails_does_not_stop_the_others_of_its_job(sent, corpus, capsys):
    _, first, second, _ = covidnet.submit(["mfcc_pca_svm"], corpus, overrides=["data.folds=2"]).tasks
    with pytest.raises(SystemExit, match="2"):
        perform([dataclasses.replace(first, fold=7), second])
    assert second.is_done and "no fold 7" in capsys.readouterr().err


def test_a_rank_that_fails_ends_its_job(tiny, corpus):
    shown = covidnet.submit([tiny], corpus, overrides=["trainer.devices=2"], dry_run=True).describe()
    assert ["--kill-on-bad-exit=1" in script for script in shown.split("--- The script")[1:]] == [False, True, False]


def test_a_large_corpus_is_extracted_by_several_tasks(tiny, corpus, monkeypatch):
    monkeypatch.setattr(planning, "_RECORDINGS_PER_TASK", 10)
    monkeypatch.setattr(planning, "_MIN_RECORDINGS_PER_TASK", 5)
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
    log = Path(next(state["log"] for state in covidnet.job_status("checkpoints") if state["task"] == task.name))
    with log.open("w") as file, logging_to(file), pytest.raises(SystemExit):
        perform([task])
    assert "made no progress within its time limit" in cli("status", "checkpoints")[1]


def test_a_refusal_of_the_wall_time_is_not_taken_for_too_many_jobs(sent, corpus):
    site = write_lines("site.yaml", "time: 9999")
    with pytest.raises(covidnet.CovidnetError, match=r"SLURM refused the job: .*QOSMaxWallDuration"):
        covidnet.submit(["mfcc_pca_svm"], corpus, site=site)
    assert Path("refusals").read_text() == "x" and not sent()
