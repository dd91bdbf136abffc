"""Builds the loss, the optimiser and the schedule that a config's `training` keys ask for."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.optim import Optimizer, lr_scheduler

from covidnet.config.classes import NamedClass
from covidnet.config.schema import TrainingConfig
from covidnet.errors import CovidnetError
from covidnet.targets import Target

STEPPED_BY_BATCH = (lr_scheduler.OneCycleLR, lr_scheduler.CyclicLR)


def build_loss(training: TrainingConfig, target: Target) -> nn.Module:
    named = NamedClass("training.loss", training.loss or target.loss, nn.Module, nn)
    if issubclass(named.cls, tuple(getattr(nn, name) for name in target.unfit_losses)):
        logits = "a logit for each class" if target.output_shape else "one logit a chunk"
        if target.estimator_task == "number":
            logits = "a predicted number"
        raise CovidnetError(f"training.loss: {named.cls.__name__} does not take {logits}. Use {target.loss}.")
    if target.output_shape and np.size(named.arguments.get("weight", target.names)) != len(target.outputs):
        raise CovidnetError(f"training.loss: expected a weight for each of the classes {target}.")
    for name in {"weight", "pos_weight"} & set(named.arguments):
        if "Tensor" in str(named.parameters.get(name)):  # YAML can only give a number or a list
            named.arguments[name] = torch.tensor(named.arguments[name], dtype=torch.float32)
    return named.build()


def build_optimizer(training: TrainingConfig, groups: list[dict[str, Any]], may_fuse: bool) -> Optimizer:
    named = NamedClass("training.optimizer", training.optimizer or "Adam", Optimizer, torch.optim)
    defaults: dict[str, Any] = {"lr": training.learning_rate, "weight_decay": training.weight_decay}
    if named.cls in (torch.optim.Adam, torch.optim.AdamW) and "foreach" not in named.arguments:
        defaults["fused"] = may_fuse
    return named.build(groups, defaults=defaults)


def build_scheduler(training: TrainingConfig, optimizer: Optimizer, count_steps: Callable[[], float]) -> Any:
    if training.scheduler is None:
        # Torch's patience is the number of epochs without a gain that it lets pass.
        patience = training.plateau_epochs - 1
        return lr_scheduler.ReduceLROnPlateau(optimizer, "max", training.plateau_factor, patience, threshold=0, eps=0)
    named = NamedClass("training.scheduler", training.scheduler, lr_scheduler.LRScheduler, lr_scheduler)
    needs_steps = "total_steps" in named.parameters and "steps_per_epoch" not in named.arguments
    defaults: dict[str, Any] = {"total_steps": count_steps()} if needs_steps else {}
    if issubclass(named.cls, lr_scheduler.OneCycleLR):
        # One number would also be the peak of a trainable front-end, which has a rate of its own.
        rates = [group["lr"] for group in optimizer.param_groups]
        peak = named.arguments.get("max_lr", rates[0])
        named.arguments["max_lr"] = peak if isinstance(peak, list) else [peak, *rates[1:]]
    return named.build(optimizer, defaults=defaults)
