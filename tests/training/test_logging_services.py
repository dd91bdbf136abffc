"""The real MLflow and W&B, with no network."""

import json
from pathlib import Path

import pytest

import covidnet

pytestmark = [pytest.mark.usefixtures("unreported"), pytest.mark.slow]

BRIEFLY = {"trainer.max_epochs": 1, "trainer.limit_train_batches": 2, "resources.parallel_folds": 3}


def test_folds_side_by_side_share_one_mlflow_experiment_with_no_tracking_uri_given(tiny, corpus, monkeypatch):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    mlflow = pytest.importorskip("mlflow")
    run = covidnet.train(tiny, corpus, "run", overrides=BRIEFLY | {"trainer.logger": "MLFlowLogger"})
    client = mlflow.MlflowClient(f"sqlite:///{Path('mlflow.db').absolute()}")
    logged = client.search_runs([client.get_experiment_by_name("lightning_logs").experiment_id])
    assert {entry.info.status for entry in logged} == {"FINISHED"}
    aucs = {f"run-audio-fold_{k}": fold["auc"] for k, fold in enumerate(run.metrics["tracks"]["audio"]["folds"])}
    assert {entry.info.run_name: entry.data.metrics["final/auc"] for entry in logged} == pytest.approx(aucs)


def test_each_fold_is_a_wandb_run_of_its_own(tiny, corpus, monkeypatch):
    pytest.importorskip("wandb")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for name in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(Path("home").absolute()))
    logger = {"class_path": "WandbLogger", "init_args": {"offline": True, "project": "trial"}}
    covidnet.train(tiny, corpus, "run", overrides=BRIEFLY | {"trainer.logger": logger, "resources.parallel_folds": 2})
    for fold in range(3):
        (stored,) = Path(f"run/audio/fold_{fold}/logs/wandb").glob("offline-run-*/*.wandb")
        assert all(text.encode() in stored.read_bytes() for text in (f"run-audio-fold_{fold}", "final/auc"))
    assert any("wandb" in name for name in json.loads(Path("run/.covidnet-run.json").read_text())["files"])
