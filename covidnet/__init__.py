"""Train and judge detectors of COVID-19 from sound. A research tool, not a diagnosis.

Each command of `covidnet` is one of the functions here. They are imported on first use, so that
work on scores never waits for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from covidnet.errors import CovidnetError

if TYPE_CHECKING:
    from covidnet.api.evaluate import evaluate
    from covidnet.api.explain import explain
    from covidnet.api.export import export
    from covidnet.api.extract import extract
    from covidnet.api.find_coughs import find_coughs
    from covidnet.api.fuse import fuse
    from covidnet.api.inspect_cache import inspect_cache
    from covidnet.api.inspect_corpus import inspect_corpus
    from covidnet.api.job_status import job_status
    from covidnet.api.load import load
    from covidnet.api.predict import predict
    from covidnet.api.rank import rank
    from covidnet.api.score import score
    from covidnet.api.serve_run import serve_run
    from covidnet.api.serve_study import serve_study
    from covidnet.api.submit import submit
    from covidnet.api.train import train
    from covidnet.api.write_report import write_report
    from covidnet.config import load_config
    from covidnet.features.transformer import Features
    from covidnet.nn.data import FoldDataModule
    from covidnet.nn.module import DetectorModule
    from covidnet.runs import Run

# Every other name has a file of its own in api/.
_HOMES = {
    "Features": "features.transformer",
    "DetectorModule": "nn.module",
    "FoldDataModule": "nn.data",
    "Run": "runs",
    "load_config": "config",
}

__all__ = [
    "CovidnetError",
    "DetectorModule",
    "Features",
    "FoldDataModule",
    "Run",
    "evaluate",
    "explain",
    "export",
    "extract",
    "find_coughs",
    "fuse",
    "inspect_cache",
    "inspect_corpus",
    "job_status",
    "load",
    "load_config",
    "predict",
    "rank",
    "score",
    "serve_run",
    "serve_study",
    "submit",
    "train",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'covidnet' has no attribute '{name}'")
    home = _HOMES.get(name, f"api.{name}")
    return getattr(importlib.import_module(f"covidnet.{home}"), name)


def __dir__() -> list[str]:
    return list(__all__)
