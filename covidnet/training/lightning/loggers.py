"""Builds a fold's loggers from `trainer.logger`, logs its result to them, and closes them."""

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
    built: list[Logger] = []
    for named in _named_loggers(config):
        if not issubclass(named.cls, CSVLogger | TensorBoardLogger):
            _name_after_fold(named, folder.label)
        if issubclass(named.cls, MLFlowLogger):
            built.append(_start_mlflow(named, config))
        else:
            built.append(build_for_fold(named, logs, folder.label))
    return built


def trial_loggers(config: Config, scratch: Path) -> list[Logger]:
    """Builds the loggers only to see that they can be built.

    MLflow's is left out, since it would open a database, which forked workers must not inherit.
    """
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
    """Builds a logger, a callback or a profiler for one fold.

    It writes into `logs`. If the config names a folder, it writes into the subfolder `label` of that.
    """
    for name in _FOLDER_ARGUMENTS:
        if named.arguments.get(name):
            named.arguments[name] = f"{named.arguments[name]}/{label.as_posix()}"
    return named.build(defaults=dict.fromkeys(_FOLDER_ARGUMENTS, str(logs)))


def tensorboard_writers(trainer: lightning.Trainer) -> list[Any]:
    if not trainer.is_global_zero:
        return []
    return [logger.experiment for logger in trainer.loggers if isinstance(logger, TensorBoardLogger)]


def log_result(
    trainer: lightning.Trainer,
    data: FoldData,
    folders: Mapping[str, FoldFolder],
    scored: pd.DataFrame,
    inner: pd.DataFrame,
) -> None:
    """Logs a fold's final metrics and plots.

    A shared network's loggers belong to its first track. Each other track gets TensorBoard events in its own folder.
    """
    step = trainer.global_step
    final: dict[str, float] = {}
    for index, (track, folder) in enumerate(folders.items()):
        track_data = replace(data, track=track)
        track_scored = scored[scored["track"] == track]
        track_inner = inner[inner["track"] == track]
        metrics = final_metrics(data.target, track_scored, track_inner)
        if index == 0:
            final |= metrics
            for writer in tensorboard_writers(trainer):
                log_summary(writer, track_data, track_scored, track_inner, step)
        else:
            final |= {f"{name}/{track}": value for name, value in metrics.items()}
            if has_default_logger(data.config):
                with opened_writer(folder) as writer:
                    log_summary(writer, track_data, track_scored, track_inner, step)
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
    """Puts the fold into a logger's names, since a service such as W&B or MLflow knows runs by name, not by folder."""
    names = [name for name in ("id", "version") if named.arguments.get(name)]
    if "run_name" in named.parameters:
        names.append("run_name")
    elif "name" in named.parameters:
        names.append("name")
    for name in names:
        given = [str(named.arguments[name])] if named.arguments.get(name) else []
        named.arguments[name] = "-".join([*given, *label.parts])


def _start_mlflow(named: NamedClass, config: Config) -> MLFlowLogger:
    """Starts the logger, by default on MLflow's SQLite store. MLflow refuses Lightning's default of plain files."""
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
