"""A fold's loggers, from its config's `trainer.logger`: made, told of the result, and closed."""

import contextlib
import importlib.util
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import pandas as pd
from lightning.pytorch import loggers
from lightning.pytorch.loggers import CSVLogger, Logger, MLFlowLogger, TensorBoardLogger, WandbLogger

from covidnet.cache.entries import USES
from covidnet.config import Config
from covidnet.config.classes import NamedClass, named_classes
from covidnet.errors import CovidnetError
from covidnet.features.examples import FoldData
from covidnet.files import lock
from covidnet.resources import cache_folder
from covidnet.runs.fold import EVENTS_SUFFIX, FoldFolder
from covidnet.training.lightning.tensorboard import final_metrics, log_summary, opened_writer

_FOLDER_ARGUMENTS = ("save_dir", "log_dir", "dirpath")


def fold_loggers(config: Config, folder: FoldFolder, logs: Path, first_step: int) -> list[Logger]:
    if has_default_logger(config):
        # What an interrupted job logged after its last checkpoint is dropped from view.
        options: dict[str, Any] = {"filename_suffix": EVENTS_SUFFIX, "purge_step": first_step}
        return [TensorBoardLogger(folder.path, name="", version="", **options)]
    built = []
    for named in _named_loggers(config):
        if not issubclass(named.cls, CSVLogger | TensorBoardLogger):
            _name_after_fold(named, folder.label)
        is_mlflow = issubclass(named.cls, MLFlowLogger)
        built.append(_start_mlflow(named, config) if is_mlflow else build_for_fold(named, logs, folder.label))
    return built


def trial_loggers(config: Config, scratch: Path) -> list[Logger]:
    """Built only to see that they can be. MLflow's would open a database, which forked workers must not inherit."""
    built = []
    for named in _named_loggers(config):
        if not issubclass(named.cls, MLFlowLogger):
            built.append(build_for_fold(named, scratch, Path("trial")))
        elif not importlib.util.find_spec("mlflow"):
            raise CovidnetError("trainer.logger: MLFlowLogger needs MLflow. Run: pip install mlflow")
    return built


def has_default_logger(config: Config) -> bool:
    return config.trainer.get("logger") in (None, True)


def build_for_fold(named: NamedClass, logs: Path, label: Path) -> Any:
    """A logger, a callback or a profiler. It writes into `logs`; or, if the config names a folder, `label` in that."""
    for name in _FOLDER_ARGUMENTS:
        if named.arguments.get(name):
            named.arguments[name] = f"{named.arguments[name]}/{label.as_posix()}"
    return named.build(defaults=dict.fromkeys(_FOLDER_ARGUMENTS, str(logs)))


def tensorboard_writers(trainer: lightning.Trainer) -> list[Any]:
    own = trainer.loggers if trainer.is_global_zero else []
    return [logger.experiment for logger in own if isinstance(logger, TensorBoardLogger)]


def log_result(
    trainer: lightning.Trainer,
    data: FoldData,
    folders: Mapping[str, FoldFolder],
    scored: pd.DataFrame,
    inner: pd.DataFrame,
) -> None:
    """A shared network's loggers are its first track's. Each other track gets its own figures, in its own folder."""
    step, final = trainer.global_step, dict[str, float]()
    for place, (track, folder) in enumerate(folders.items()):
        own = replace(data, track=track), scored[scored["track"] == track], inner[inner["track"] == track]
        final |= {
            name + f"/{track}" * bool(place): value for name, value in final_metrics(data.target, *own[1:]).items()
        }
        if not place:
            for writer in tensorboard_writers(trainer):
                log_summary(writer, *own, step)
        elif has_default_logger(data.config):
            with opened_writer(folder) as writer:
                log_summary(writer, *own, step)
    for logger in trainer.loggers:
        if not isinstance(logger, TensorBoardLogger):
            logger.log_metrics(final, step)


@contextlib.contextmanager
def closing_loggers(trainer: lightning.Trainer) -> Iterator[None]:
    try:
        yield
    finally:
        for logger in trainer.loggers:
            if isinstance(logger, TensorBoardLogger):
                logger.experiment.close()
            elif isinstance(logger, WandbLogger):  # else the next fold would go on in this W&B run
                logger.experiment.finish()


def _named_loggers(config: Config) -> list[NamedClass]:
    return named_classes("trainer.logger", config.trainer.get("logger"), Logger, loggers)


def _name_after_fold(named: NamedClass, label: Path) -> None:
    """A service such as W&B or MLflow tells runs apart by their names, and not by a folder."""
    names = [name for name in ("run_name", "name") if name in named.parameters][:1]
    for name in names + [name for name in ("id", "version") if named.arguments.get(name)]:
        given = [str(named.arguments[name])] if named.arguments.get(name) else []
        named.arguments[name] = "-".join([*given, *label.parts])


def _start_mlflow(named: NamedClass, config: Config) -> MLFlowLogger:
    """Lightning's default is a store of plain files, which MLflow now refuses. This is MLflow's own default."""
    if not named.arguments.get("tracking_uri"):
        database = Path(named.arguments.get("save_dir") or "", "mlflow.db").absolute()
        named.arguments["tracking_uri"] = os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{database.as_posix()}"
    # One fold at a time, since the first makes the database and the experiment.
    with lock(cache_folder(config.resources.cache) / USES / ".mlflow-lock"):
        logger: MLFlowLogger = named.build()
        try:
            logger.experiment  # noqa: B018
        except Exception as error:
            raise CovidnetError(f"trainer.logger (MLFlowLogger): {error}") from error
    return logger
