import os

import numpy as np
import pytest
from helpers import by_key

import covidnet
from covidnet.hardware import Hardware
from covidnet.resources import allowed_cores
from covidnet.training.ranks import cluster_environment


def test_two_ranks_give_the_scores_of_one(tiny, corpus):
    """Without dropout, two ranks' mean gradient is one rank's, so any swapped sampler or padded item shows."""
    one, two = (
        covidnet.train(tiny, corpus, f"ranks{count}", overrides=[f"trainer.devices={count}", "model.dropout=0"])
        for count in (1, 2)
    )
    assert (two.scores.groupby("fold").size() % 2).any() and (two.inner_scores.groupby("fold").size() % 2).any()
    for table in ("scores", "inner_scores"):
        assert by_key(getattr(two, table)).index.equals(by_key(getattr(one, table)).index)
        np.testing.assert_allclose(by_key(getattr(two, table)), by_key(getattr(one, table)), atol=1e-3)
    assert [len(list(two.fold("audio", k).path.glob("events.*"))) for k in range(3)] == [1, 1, 1]
    assert "x 2" in two.fold("audio", 0).record()["hardware"]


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
