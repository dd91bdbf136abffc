import csv
import json
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import made_folds, score_tables, write_lines
from sklearn.metrics import roc_auc_score

import covidnet
from covidnet.analysis.alignment import SystemScores
from covidnet.analysis.sweep import sweep_metrics
from covidnet.cluster.grid import points_of

pytestmark = pytest.mark.slow


def test_a_grid_is_read_as_overrides_are():
    points = points_of(["training.learning_rate=1e-4, 3e-4", "pool=[mean,std],max", "seed=0"])
    assert [tuple(point.values.values()) for point in points] == [
        (rate, pool, 0) for rate in (1e-4, 3e-4) for pool in (["mean", "std"], "max")
    ]
    assert points[1].setting == "training.learning_rate=0.0001 pool=max"
    assert points[1].suffix == "-pool_max-seed_0-learning_rate_0.0001"
    assert len({point.suffix for point in points_of({"frontend.model": ["a/b", "a_b", "a b"]})}) == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--sweep", "seed"], "such as seed=0,1,2"),
        (["--sweep", "seed=0,"], "such as seed=0,1,2"),
        (["--sweep", "training.learning_rate=1e-4,0.0001"], "twice"),
        (["--sweep", "seed=0", "--sweep", "seed=1"], "given twice"),
        (["--sweep", "seed=0,1", "seed=2"], "both swept and set"),
        (["--sweep", "sed=0,1"], "Did you mean 'seed'"),
        (["--sweep", "data.split_seed=0,1"], "data.repeats"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused_before_any_work(cli, corpus, arguments, cause):
    status, _, errors = cli("submit", "--config", "mfcc_pca_svm", "--data", corpus, "--local", *arguments)
    assert status == 2 and cause in errors and not Path("checkpoints").exists()


def test_each_set_of_features_is_made_once(tiny, corpus):
    sweep = {"frontend.n_mels": [10, 12], "training.learning_rate": [0.1, 0.2], "seed": [0, 1]}
    plan = covidnet.submit([tiny], corpus, sweep=sweep, dry_run=True)
    assert Counter(task.kind for task in plan.tasks) == {"extract": 2, "train": 24, "gather": 1}


def made_sweep(rng, strengths, seeds, count=200):
    labels = np.arange(count) % 2
    folds = made_folds(labels)

    def run(strength):
        return SystemScores("", *score_tables(labels, folds, lambda _, rows: rng.normal(strength * labels[rows])))

    return {str(index): [run(strength) for _ in range(seeds)] for index, strength in enumerate(strengths)}


def test_a_sweep_over_useless_settings_stays_at_chance():
    rng = np.random.default_rng(0)
    sweeps = [sweep_metrics(made_sweep(rng, [0] * 12, 1, 100))["cough"] for _ in range(6)]
    assert np.mean([sweep["best"]["auc"] for sweep in sweeps]) == pytest.approx(0.5, abs=0.04)
    assert np.mean([max(setting["auc"] for setting in sweep["settings"]) for sweep in sweeps]) > 0.57


def test_the_metrics_are_means_over_seeds_of_the_setting_that_each_inner_split_prefers():
    settings = made_sweep(np.random.default_rng(1), [0.5, 0.6, 0.55], 2)

    def mean_auc(name, side, fold):
        tables = [getattr(run, side).query("fold == @fold", local_dict={"fold": fold}) for run in settings[name]]
        return np.mean([roc_auc_score(table["label"], table["score"]) for table in tables])

    metrics = sweep_metrics(settings)["cough"]
    choices = [max(settings, key=lambda name: mean_auc(name, "inner", fold)) for fold in range(5)]
    assert metrics["best"]["choices"] == choices and len(set(choices)) > 1
    assert metrics["best"]["auc"] == pytest.approx(
        np.mean([mean_auc(choice, "scores", k) for k, choice in enumerate(choices)])
    )
    assert metrics["settings"][0]["auc"] == pytest.approx(np.mean([mean_auc("0", "scores", k) for k in range(5)]))


def test_a_local_sweep_ends_in_a_table_and_can_be_extended(cli, corpus):
    def submit(values):
        options = ["--data", corpus, "--out", "runs", "--local", "data.folds=2", "resources.parallel_folds=2"]
        return cli("submit", "--config", "mfcc_pca_svm", "--sweep", f"model.C={values}", *options)

    status, output, errors = submit("1")
    assert status == 0 and "model.C=1" in output and "chosen in each fold" not in output, errors
    status, output, _ = submit("1,10")
    assert "Sent 2 training tasks (2 are done" in output and "the best, chosen in each fold" in output
    (folder,) = Path("runs").glob("sweep-*")
    with (folder / "sweep.csv").open() as file:
        rows = {row["setting"]: row for row in csv.DictReader(file)}
    run = covidnet.Run(next(Path("runs").glob("*-C_10")))
    assert float(rows["model.C=10"]["auc"]) == run.metrics["tracks"]["audio"]["auc"] and len(rows) == 3
    assert f'href="../{run.path.name}/report.html"' in (folder / "report.html").read_text()
    assert "model.C=10" in cli("status", "runs")[1] and "Nothing to send" in submit("1,10")[1]


def test_a_sweep_holds_no_file_for_each_run_and_writes_its_ledger_once(tiny, corpus, monkeypatch):
    """Each task only asks how things stand, from a worker, which has all of its parent's open files."""

    def look(task):
        if task.name.endswith("seed_3: audio, fold 1"):
            states = Counter(state["state"] for state in covidnet.job_status("checkpoints"))
            write_lines("seen.json", json.dumps([states, [file.path for file in psutil.Process().open_files()]]))
        with Path("ledgers").open("a") as stamps:
            print(Path("checkpoints/jobs/ledger.json").stat().st_mtime_ns, file=stamps)

    monkeypatch.setattr("covidnet.cluster.tasks.do_task", look)
    covidnet.submit([tiny], corpus, sweep={"seed": list(range(6))}, local=True)
    states, files = json.loads(Path("seen.json").read_text())
    assert (states["running"], states["waiting"]) == (1, 8) and not [path for path in files if "/.locks/" in path]
    stamps = Path("ledgers").read_text().split()
    assert len(stamps) == 20 and len(set(stamps)) == 1
