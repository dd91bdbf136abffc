"""Builds the network that a config names, with a logit for each class."""

import inspect
from typing import Any

import torch
from torch import Tensor, nn

from covidnet.config import Config
from covidnet.models import MODELS
from covidnet.targets import Target


def build_network(config: Config, dim: int, target: Target) -> nn.Module:
    """Builds the config's network. If a user's network gives only one logit, each class gets a copy of it."""
    spec = config.model.model_dump()
    supplied: dict[str, Any] = {"input_dim": dim}
    has_several_outputs = len(target.outputs) > 1
    if MODELS.takes(spec["name"], "output_dim") and (has_several_outputs or "output_dim" not in spec):
        supplied["output_dim"] = len(target.outputs)
    network = MODELS.build(spec, **supplied)
    if has_several_outputs and _gives_one_logit(network, config.training.chunk_length, dim):
        return OneForEachClass([network, *(MODELS.build(spec, **supplied) for _ in range(1, len(target.outputs)))])
    return network


def takes_lengths(network: nn.Module) -> bool:
    if isinstance(network, OneForEachClass):
        network = network[0]
    return "lengths" in inspect.signature(network.forward).parameters


class OneForEachClass(nn.ModuleList):
    def forward(self, chunks: Tensor, **lengths: Tensor) -> Tensor:
        return torch.stack([network(chunks, **lengths).flatten() for network in self], 1)


@torch.no_grad()
def _gives_one_logit(network: nn.Module, frames: int, dim: int) -> bool:
    try:
        return bool(network.eval()(torch.zeros(2, frames, dim)).numel() == 2)
    except Exception:  # it will fail again in training, where the error says more
        return False
    finally:
        network.train()
