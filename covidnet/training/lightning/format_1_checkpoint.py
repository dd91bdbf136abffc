"""A last.ckpt of format 1, which was covidnet's own, as Lightning's."""

import math
from typing import Any

import lightning
import torch

from covidnet.config import Config
from covidnet.nn.module import validation_score


def upgrade_checkpoint(old: dict[str, Any], config: Config) -> dict[str, Any]:
    place, keep = old["place"], config.training.keep
    epoch, batch = place["epoch"], place["step"]
    weights, kept = ({f"detector.{name}": value for name, value in old[key].items()} for key in ("weights", "kept"))
    best = validation_score(place["best_merit"][0], -place["best_merit"][1]) if epoch else -math.inf
    steps = _optimiser_steps(place, config.trainer.get("accumulate_grad_batches", 1))
    optimiser = {
        "step": _progress(steps, 0, "ready completed"),
        "zero_grad": _progress(0, 0, "ready started completed"),
    }
    epochs = {"ready": epoch + bool(batch), "started": epoch + bool(batch), "processed": epoch, "completed": epoch}
    loop = {
        "state_dict": {},
        "epoch_progress": {"total": epochs, "current": dict(epochs)},
        "epoch_loop.state_dict": {"_batches_that_stepped": steps},
        "epoch_loop.batch_progress": _progress(place["steps"], batch) | {"is_last_batch": False},
        "epoch_loop.automatic_optimization.optim_progress": {"optimizer": optimiser},
    }
    best_epoch = {"epoch": place["best_epoch"], "score": best, "weights": kept if keep == "best" else {}}
    checkpoint = {
        "covidnet": {"owner": old["owner"], "stopped_early": False},
        "pytorch-lightning_version": lightning.__version__,
        "global_step": steps,
        "loops": {"fit_loop": loop},
        "state_dict": weights,
        "optimizer_states": [old["optimizer"]],
        "lr_schedulers": [{"best": best, "num_bad_epochs": place["stale_epochs"]}],
        "callbacks": {"BestEpoch": best_epoch},
    }
    if keep == "average":
        averaged = {"n_averaged": torch.tensor(epoch)}
        checkpoint |= {"state_dict": kept or weights, "current_model_state": weights, "averaging_state": averaged}
    return checkpoint | ({"MixedPrecision": old["scaler"]} if old["scaler"] else {})


def _optimiser_steps(place: dict[str, Any], accumulated: int) -> int:
    an_epoch = (place["steps"] - place["step"]) // max(place["epoch"], 1)
    return place["epoch"] * math.ceil(an_epoch / accumulated) + place["step"] // accumulated


def _progress(total: int, current: int, stages: str = "ready started processed completed") -> dict[str, Any]:
    return {"total": dict.fromkeys(stages.split(), total), "current": dict.fromkeys(stages.split(), current)}
