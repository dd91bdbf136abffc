import json
import shlex
import shutil
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import by_key, write_lines

import covidnet
from covidnet.cluster.site import load_site

pytestmark = pytest.mark.slow

AWKWARD_NAME = """Zoë's "runs" $HOME"""


@pytest.fixture
def slurm():
    if not shutil.which("sinfo") or subprocess.run(["sinfo"], capture_output=True, timeout=60, check=False).returncode:
        pytest.skip("needs a running SLURM")


def states(folder):
    return Counter(task["state"] for task in covidnet.job_status(folder))


def wait_until(condition, folder):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline, covidnet.job_status(folder)
        time.sleep(0.2)


def wait_for_jobs(folder):
    wait_until(lambda: not {"running", "waiting"} & set(states(folder)), folder)


@pytest.mark.parametrize(
    ("text", "minutes"), [(90, 90), ("1:30", 2), ("2:00:00", 120), ("1-12", 2160), ("1-0:30", 1470)]
)
def test_times_are_read_as_sbatch_reads_them(text, minutes):
    assert load_site(None, {"time": text}).time == minutes


def test_a_dry_run_shows_the_plan_and_writes_nothing(cli, tiny, three_sounds):
    site = write_lines("site.yaml", "partition: slow", "gpus: 1", "setup: module load cuda", "sbatch: {qos: high}")
    options = ["--site", site, "--partition", "fast", "--dry-run", "data.folds=3"]
    status, output, _ = cli("submit", "--config", tiny, "--config", "mel_bilstm", "--data", three_sounds, *options)
    assert status == 0 and "18 training tasks" in output and not Path("checkpoints").exists()
    assert all(text in output for text in ("--partition=fast", "--gpus-per-node=1", "--qos=high", "module load cuda"))


def test_without_slurm_the_plan_runs_here(cli, corpus, shallow_run, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    arguments = ["submit", "--config", shallow_run.path / "config.yaml", "--data", corpus, "--out", "runs"]
    assert "--local" in cli(*arguments)[2]
    run = Path(shutil.copytree(shallow_run.path, f"runs/mfcc_pca_svm-{corpus.parent.name}"))
    shutil.rmtree(run / "audio/fold_1")
    assert states("runs") == {"done": 2, "missing": 1}
    assert "Sent 1 training tasks" in cli(*arguments, "--local")[1]
    assert set(states("runs")) == {"done"} and by_key(covidnet.Run(run).scores).equals(by_key(shallow_run.scores))


@pytest.mark.skipif(torch.cuda.is_available(), reason="has a GPU")
def test_here_a_config_that_needs_a_gpu_fails_alone(cli, tiny, corpus):
    options = ["--data", corpus, "--local", "data.folds=2", "--sweep", "trainer.accelerator=gpu,cpu"]
    status, _, errors = cli("submit", "--config", tiny, *options)
    folds = [task for task in covidnet.job_status("checkpoints") if "fold" in task["task"]]
    assert status == 2 and "tasks failed" in errors and "no CUDA GPU" in folds[0]["last_lines"][0]
    assert [task["state"] for task in folds] == ["failed", "failed", "done", "done"]


def test_a_recipes_tasks_are_still_done_when_its_folder_is_moved(corpus):
    system = {"config": "mfcc_pca_svm", "model": {"C": 1, "gamma": 1}}
    recipe = write_lines("recipe.yaml", json.dumps({"systems": [system | {"name": name} for name in "ab"]}))
    covidnet.submit([recipe], corpus, "before", overrides=["data.folds=2"], local=True)
    Path("before").rename("after")
    assert states("after") == {"done": 6} and all(Path(task["log"]).is_file() for task in covidnet.job_status("after"))
    assert not covidnet.submit([recipe], corpus, "after", overrides=["data.folds=2"], local=True).tasks


@pytest.mark.xdist_group("slurm")
def test_two_configs_on_slurm_outlive_a_warning_and_a_cancellation(slurm, cli, tiny, corpus):
    configs, keys, out = (
        [tiny, "mfcc_pca_svm"],
        ["data.folds=2", "trainer.max_epochs=40"],
        Path(AWKWARD_NAME).absolute(),
    )
    data = shutil.copytree(corpus.parent, Path(AWKWARD_NAME + " data"))

    def submit():
        return covidnet.submit(
            configs,
            data,
            out,
            overrides=keys,
            resources={"cpus": 1, "memory": "3G", "setup": "echo 'set up'"},
        )

    plan = submit()
    assert Counter(task.kind for task in plan.tasks) == {"extract": 2, "train": 4, "gather": 1} and not submit().tasks
    warned, cancelled, *_ = (task for task in plan.tasks if task.kind == "train")
    subprocess.run(["scancel", plan.jobs[cancelled.name]], check=True)
    wait_until(covidnet.Run(warned.runs[0]).fold("audio", 0).checkpoint.exists, out)
    subprocess.run(["scancel", "--signal=USR2", plan.jobs[warned.name]], check=True)

    def release():
        """SLURM would hold a requeued job for two minutes."""
        subprocess.run(
            ["scontrol", "update", f"job={plan.jobs[warned.name]}", "StartTime=now"],
            capture_output=True,
            check=False,
        )
        return warned.is_done

    wait_until(lambda: time.sleep(1) or release(), out)
    wait_for_jobs(out)
    log = Path(next(task["log"] for task in covidnet.job_status(out) if task["task"] == warned.name)).read_text()
    assert "set up" in log and "requeueing" in log and "resuming at epoch" in log
    assert f"failed: {cancelled.name}" in cli("status", out)[1]
    assert [task.name for task in submit().tasks if task.kind == "train"] == [cancelled.name]
    wait_for_jobs(out)
    assert set(states(out)) == {"done"}
    local = [covidnet.train(config, corpus, f"local{index}", overrides=keys) for index, config in enumerate(configs)]
    fused = covidnet.Run(next(out.glob("fusion-*")))
    np.testing.assert_allclose(by_key(fused.scores), sum(by_key(run.scores) for run in local) / 2, atol=1e-7)


@pytest.mark.xdist_group("slurm")
def test_srun_starts_the_ranks_of_one_fold(slurm, tiny, corpus):
    command = [
        sys.executable,
        "-m",
        "covidnet",
        "train",
        "--config",
        tiny,
        "--data",
        corpus,
        "--out",
        "run",
        "trainer.devices=2",
    ]
    answer = subprocess.run(
        ["srun", "--ntasks=2", "--mem=4G", *command], capture_output=True, text=True, timeout=600, check=False
    )
    assert answer.returncode == 0, answer.stderr
    assert answer.stdout.count("Mean AUC") == 1 and covidnet.Run("run").metrics["tracks"]["audio"]["auc"] > 0.9


@pytest.mark.parametrize(
    "resources",
    [
        {"partition": "gpu --exclusive"},
        {"account": "lab\ntouch x"},
        {"memory": "16G\n"},
        {"sbatch": {"qos": "a b"}},
        {"sbatch": {"comment": "a\nb"}},
        {"sbatch": {"qos\necho": "high"}},
    ],
    ids=str,
)
def test_values_for_sbatch_lines_are_checked(tiny, corpus, resources):
    with pytest.raises(covidnet.CovidnetError, match=next(iter(resources))):
        covidnet.submit([tiny], corpus, resources=resources, dry_run=True)


def test_free_text_is_quoted_and_a_folder_that_slurm_would_misread_is_refused(tiny, corpus):
    plan = covidnet.submit([tiny], corpus, resources={"sbatch": {"comment": "my job"}}, dry_run=True)
    assert "--comment='my job'" in plan.describe()
    with pytest.raises(covidnet.CovidnetError, match="SLURM cannot write logs"):
        covidnet.submit([tiny], corpus, "a\nb", dry_run=True)


def test_suggested_commands_are_quoted_for_the_shell(cli, corpus, shallow_run):
    config, out = shallow_run.path / "config.yaml", Path(AWKWARD_NAME).absolute()
    run = shutil.copytree(shallow_run.path, out / f"mfcc_pca_svm-{corpus.parent.name}")
    suggested = cli("train", "--config", config, "--out", run)[1].partition("Curves: ")[2]
    assert shlex.split(suggested) == ["tensorboard", "--logdir", str(run)]
    (run / "metrics.json").unlink()
    _, output, errors = cli("submit", "--config", config, "--out", out, "--local", "--partition", "gpu")
    assert shlex.split(output.split("`")[1]) == ["covidnet", "status", str(out)]
    assert "no effect: partition" in errors
