"""Train and judge detectors of COVID-19 from sound. A research tool, not a diagnosis.

Each command of `covidnet` is one of the functions here. They are imported on first use, so that
work on scores never waits for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from covidnet.errors import CovidnetError

if TYPE_CHECKING:
    from covidnet.config import load_config
    from covidnet.data.inspection import inspect_corpus
    from covidnet.pipeline.export import extract
    from covidnet.pipeline.fusing import fuse
    from covidnet.pipeline.prediction import predict
    from covidnet.pipeline.training import train
    from covidnet.runs import Run
    from covidnet.scoring.evaluation import score

_HOMES = {
    "Run": "runs",
    "extract": "pipeline.export",
    "fuse": "pipeline.fusing",
    "inspect_corpus": "data.inspection",
    "load_config": "config",
    "predict": "pipeline.prediction",
    "score": "scoring.evaluation",
    "train": "pipeline.training",
}

__all__ = [
    "CovidnetError",
    "Run",
    "extract",
    "fuse",
    "inspect_corpus",
    "load_config",
    "predict",
    "score",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'covidnet' has no attribute '{name}'")
    return getattr(importlib.import_module(f"covidnet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
