"""A fold's network in a run folder: its weights alone, so that loading it runs no code."""

import contextlib
import copy
import io
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.config import Config
from covidnet.corpus.corpus import Sample
from covidnet.errors import CovidnetError
from covidnet.files import write_whole
from covidnet.nn.detector import Detector, without_downloads
from covidnet.nn.event_detector import EventDetector, EventScale
from covidnet.nn.networks import OneForEachClass
from covidnet.runs import FoldFolder
from covidnet.targets import Events, Target


class StoredNetwork:
    def __init__(self, config: Config, folder: FoldFolder, target: Target, frontend: Any, device: torch.device) -> None:
        self.detector = load_detector(config, frontend, folder, target).to(device).eval()

    def score(self, features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        return self.detector.score(features)

    def embed(self, features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        network = self.detector.classifier
        heads = [_head_of(each) for each in (network if isinstance(network, OneForEachClass) else [network])]
        inputs: dict[nn.Module, list[Tensor]] = defaultdict(list)
        vectors = []
        with contextlib.ExitStack() as hooks:
            for head in heads:
                hooks.enter_context(
                    head.register_forward_pre_hook(lambda head, given: inputs[head].append(given[0].flatten(0, -2)))
                )
            for frames in features:
                self.detector.score([frames])
                vectors.append(torch.cat([torch.cat(inputs.pop(head)).mean(0) for head in heads]))
        return torch.stack(vectors).cpu().numpy()


def _head_of(network: nn.Module) -> nn.Module:
    if isinstance(head := getattr(network, "head", None), nn.Module):
        return head
    if not (linear := [module for module in network.modules() if isinstance(module, nn.Linear)]):
        raise CovidnetError(f"{type(network).__name__} has no module `head` and no linear layer, and so no embedding.")
    return linear[-1]


def load_detector(config: Config, frontend: Any, folder: FoldFolder, target: Target) -> Detector:
    weights = load_tensors(folder.weights)
    live_frontend = copy.deepcopy(frontend) if config.training.features == "live" else None
    detector = Detector(without_downloads(config), len(weights["mean"]), live_frontend, target=target)
    detector.load_state_dict(weights)
    return detector


def load_event_detector(config: Config, folder: FoldFolder, target: Events) -> EventDetector:
    weights = load_tensors(folder.weights)
    settings = folder.record().events
    assert settings is not None
    scale = EventScale(settings.frame_seconds, settings.median_seconds)
    detector = EventDetector(config, len(weights["mean"]), target, scale)
    detector.load_state_dict(weights)
    return detector.eval()


def save_tensors(path: Path, content: dict[str, Any]) -> None:
    # Through memory, since torch reports a failed write as its own error, without the cause.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_whole(path, buffer.getvalue())


def load_tensors(path: Path) -> dict[str, Any]:
    return torch.load(path, map_location="cpu", weights_only=True)
