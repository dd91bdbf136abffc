"""Each network on the GPU against the CPU, and its CUDA graph against its plain step."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import torch
from torch import Tensor

from covidnet.config import Config
from covidnet.hardware import full_precision, repeatable_kernels
from covidnet.models import MODELS
from covidnet.models.rhythm_cnn import LAGS
from covidnet.nn.base_detector import BaseDetector
from covidnet.nn.cuda_graph import graphed
from covidnet.nn.detector import Detector
from covidnet.nn.event_detector import EventDetector, EventScale
from covidnet.targets import Events
from covidnet.training.lightning.trainer import quietly
from gpu_checks.table import OTHER_KERNELS, SAME_KERNELS, Bench, Row, relative_error, unless_it_fails, within

_NETWORKS = [name for name in MODELS.entries if MODELS.takes(name, "input_dim")]


def check(bench: Bench) -> Iterator[Row]:
    if not bench.is_gpu:
        yield Row("Networks and their CUDA graphs", "needs a GPU", "not run")
        return
    for name in _NETWORKS:
        what = f"Network {name}"
        if name == "resnet" and not find_spec("timm"):
            yield Row(what, "needs the `pretrained` extra", "not run")
        else:
            yield unless_it_fails(what, partial(_compare, what, name, bench.device))


def _compare(what: str, name: str, device: torch.device) -> Row:
    torch.manual_seed(0)
    chunks = torch.randn(2, 8, 1, 2 * len(LAGS)) if name == "rhythm_cnn" else torch.randn(2, 8, 64, 32)
    detector = _detector(name, chunks.shape[-1]).eval()
    with torch.no_grad(), full_precision():
        expected = detector(chunks[0])
        chunks = chunks.to(device)
        from_the_cpu = relative_error(detector.to(device)(chunks[0]).cpu(), expected)
    plain, recorded = detector.train(), copy.deepcopy(detector).to(device)
    with quietly(), repeatable_kernels():
        replay = graphed(recorded, torch.randn_like(chunks[0]), "32-true")
        of_the_graph = relative_error(_two_steps(replay, recorded, chunks), _two_steps(plain, plain, chunks))
    return within(what, {"from the CPU": (from_the_cpu, OTHER_KERNELS), "its graph": (of_the_graph, SAME_KERNELS)})


def _detector(name: str, dim: int) -> BaseDetector:
    model = {"name": name, "pretrained": False} if name == "resnet" else {"name": name}
    config = Config.model_validate({"frontend": {"name": "logmel"}, "model": model})
    if name == "event_cnn":
        return EventDetector(config, dim, Events(("beep",)), EventScale(0.01, [0.1]))
    return Detector(config, dim, None)


def _two_steps(forward: Callable[[Tensor], Tensor], detector: BaseDetector, batches: Tensor) -> Tensor:
    """Takes a step on each batch, and gives the weights and the running statistics as one vector."""
    optimizer = torch.optim.SGD(detector.parameters(), lr=0.1)
    for seed, chunks in enumerate(batches):
        torch.manual_seed(seed)
        optimizer.zero_grad()
        forward(chunks).square().mean().backward()
        optimizer.step()
    return torch.cat([values.flatten().float() for values in detector.state_dict().values()])
