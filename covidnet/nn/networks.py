"""The network that a config names, with a logit for each class."""

import inspect
from typing import Any

import torch
from torch import Tensor, nn

from covidnet.config import Config
from covidnet.corpus.classes import Classes
from covidnet.models import MODELS


def build_network(config: Config, dim: int, classes: Classes) -> nn.Module:
    """A user's class need not know of classes. If it gives one logit, each class gets a network of its own."""
    spec, supplied = config.model.model_dump(), dict[str, Any](input_dim=dim)
    if MODELS.takes(spec["name"], "output_dim") and (classes.are_named or "output_dim" not in spec):
        supplied["output_dim"] = len(classes.scored)
    network = MODELS.build(spec, **supplied)
    if classes.are_named and _gives_one_logit(network, config.training.chunk_length, dim):
        return OneForEachClass([network, *(MODELS.build(spec, **supplied) for _ in classes.names[1:])])
    return network


def takes_lengths(network: nn.Module) -> bool:
    own = network[0] if isinstance(network, OneForEachClass) else network
    return "lengths" in inspect.signature(own.forward).parameters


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
