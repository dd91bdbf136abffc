"""A fold's network in a run folder: its weights alone, so that loading it runs no code."""

import copy
import io
from pathlib import Path
from typing import Any

import torch

from covidnet.config import Config
from covidnet.corpus.classes import Classes
from covidnet.files import write_whole
from covidnet.nn.detector import Detector, without_downloads
from covidnet.runs import FoldFolder


def load_detector(config: Config, frontend: Any, folder: FoldFolder, classes: Classes) -> Detector:
    weights = load_tensors(folder.weights)
    own = copy.deepcopy(frontend) if config.training.features == "live" else None
    detector = Detector(without_downloads(config), len(weights["mean"]), own, classes=classes)
    detector.load_state_dict(weights)
    return detector


def save_tensors(path: Path, content: dict[str, Any]) -> None:
    # Through memory, since torch reports a failed write as its own error, without the cause.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_whole(path, buffer.getvalue())


def load_tensors(path: Path) -> dict[str, Any]:
    return torch.load(path, map_location="cpu", weights_only=True)
