"""Converts a last.ckpt of format 1, which was covidnet's own format, into a Lightning checkpoint."""

import math
from typing import Any

import lightning
import torch

from covidnet.config import Config
from covidnet.nn.module import validation_score


def upgrade_checkpoint(old: dict[str, Any], config: Config) -> dict[str, Any]:
    keep = config.training.keep
    position = old["place"]
    epoch = position["epoch"]
    batch = position["step"]
    weights = {f"detector.{name}": value for name, value in old["weights"].items()}
    kept = {f"detector.{name}": value for name, value in old["kept"].items()}
    best = validation_score(position["best_merit"][0], -position["best_merit"][1]) if epoch else -math.inf
    steps = _optimiser_steps(position, config.trainer.get("accumulate_grad_batches", 1))
    optimiser = {
        "step": _progress(steps, 0, "ready completed"),
        "zero_grad": _progress(0, 0, "ready started completed"),
    }
    started = epoch + 1 if batch else epoch
    epochs = {"ready": started, "started": started, "processed": epoch, "completed": epoch}
    loop = {
        "state_dict": {},
        "epoch_progress": {"total": epochs, "current": dict(epochs)},
        "epoch_loop.state_dict": {"_batches_that_stepped": steps},
        "epoch_loop.batch_progress": _progress(position["steps"], batch) | {"is_last_batch": False},
        "epoch_loop.automatic_optimization.optim_progress": {"optimizer": optimiser},
    }
    best_epoch = {"epoch": position["best_epoch"], "score": best, "weights": kept if keep == "best" else {}}
    checkpoint = {
        "covidnet": {"owner": old["owner"], "stopped_early": False},
        "pytorch-lightning_version": lightning.__version__,
        "global_step": steps,
        "loops": {"fit_loop": loop},
        "state_dict": weights,
        "optimizer_states": [old["optimizer"]],
        "lr_schedulers": [{"best": best, "num_bad_epochs": position["stale_epochs"]}],
        "callbacks": {"BestEpoch": best_epoch},
    }
    if keep == "average":
        averaged = {"n_averaged": torch.tensor(epoch)}
        checkpoint |= {"state_dict": kept or weights, "current_model_state": weights, "averaging_state": averaged}
    if old["scaler"]:
        checkpoint["MixedPrecision"] = old["scaler"]
    return checkpoint


def _optimiser_steps(position: dict[str, Any], accumulated: int) -> int:
    batches_per_epoch = (position["steps"] - position["step"]) // max(position["epoch"], 1)
    return position["epoch"] * math.ceil(batches_per_epoch / accumulated) + position["step"] // accumulated


def _progress(total: int, current: int, stages: str = "ready started processed completed") -> dict[str, Any]:
    return {"total": dict.fromkeys(stages.split(), total), "current": dict.fromkeys(stages.split(), current)}
