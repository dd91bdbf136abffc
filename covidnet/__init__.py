"""Train and judge detectors of COVID-19 from sound. A research tool, not a diagnosis.

Each command of `covidnet` is one of the functions here. They are imported on first use, so that
work on scores never waits for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from covidnet.errors import CovidnetError

if TYPE_CHECKING:
    from covidnet.cluster.status import job_status
    from covidnet.cluster.submission import submit
    from covidnet.config import load_config
    from covidnet.data.inspection import inspect_corpus
    from covidnet.pipeline.export import extract
    from covidnet.pipeline.finishing import write_report
    from covidnet.pipeline.fusing import fuse
    from covidnet.pipeline.prediction import predict
    from covidnet.pipeline.ranking import rank
    from covidnet.pipeline.training import train
    from covidnet.runs import Run
    from covidnet.scoring.evaluation import score

_HOMES = {
    "Run": "runs",
    "extract": "pipeline.export",
    "fuse": "pipeline.fusing",
    "inspect_corpus": "data.inspection",
    "job_status": "cluster.status",
    "load_config": "config",
    "predict": "pipeline.prediction",
    "rank": "pipeline.ranking",
    "score": "scoring.evaluation",
    "submit": "cluster.submission",
    "train": "pipeline.training",
    "write_report": "pipeline.finishing",
}

__all__ = [
    "CovidnetError",
    "Run",
    "extract",
    "fuse",
    "inspect_corpus",
    "job_status",
    "load_config",
    "predict",
    "rank",
    "score",
    "submit",
    "train",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'covidnet' has no attribute '{name}'")
    return getattr(importlib.import_module(f"covidnet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
