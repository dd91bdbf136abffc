"""Builds a Lightning Trainer from a config's `trainer` keys. Each key is honoured, or refused before any work."""

import contextlib
import inspect
import logging
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lightning
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch import callbacks, profilers
from lightning.pytorch.callbacks import LearningRateMonitor, ProgressBar, StochasticWeightAveraging, WeightAveraging
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import StrategyRegistry
from torch.optim import lr_scheduler

from covidnet.config import Config
from covidnet.config.classes import NamedClass, class_specs, named_classes
from covidnet.config.key_advice import advise_on_key
from covidnet.config.schema import ClassSpec
from covidnet.errors import CovidnetError, suggest
from covidnet.hardware import CPU, Hardware
from covidnet.nn.cuda_graph import CudaGraph
from covidnet.nn.data import FoldDataModule
from covidnet.runs import FoldFolder
from covidnet.targets import KINDS
from covidnet.training.launch.ranks import cluster_environment
from covidnet.training.lightning.loggers import build_for_fold, fold_loggers, has_default_logger, trial_loggers
from covidnet.training.lightning.progress import ChunksPerSecond, FoldProgress
from covidnet.training.lightning.resuming import Resuming

_DEFAULTS = {"num_sanity_val_steps": 0, "enable_model_summary": False}
_REFUSED = {
    "plugins": "covidnet chooses the cluster environment, and writes checkpoints whole",
    "overfit_batches": "batches are drawn anew in each epoch",
    "val_check_interval": "validation is at an epoch's end; see check_val_every_n_epoch",
    "barebones": "it would turn off the logging that steers training",
}
_ONLY_WATCHING = (callbacks.EarlyStopping, callbacks.ModelCheckpoint, callbacks.Timer, LearningRateMonitor)
_MONITORED = (
    "train/loss",
    "train/learning_rate",
    "validation/loss",
    *sorted({f"validation/{kind.headline.key}" for kind in KINDS.values()}),
)


def build_trainer(
    data: FoldDataModule, folder: FoldFolder, hardware: Hardware, extra_callbacks: list[Any], resuming: Resuming
) -> lightning.Trainer:
    """Builds a Trainer with new instances of the config's loggers and callbacks. `extra_callbacks` run after those."""
    config = data.config
    keys = config.trainer
    logs = keys["default_root_dir"] / folder.label if keys.get("default_root_dir") else folder.logs
    # The environment is named outright, since under SLURM Lightning would requeue by itself, from a checkpoint that
    # all jobs share.
    plugins = [cluster_environment(hardware) or LightningEnvironment(), resuming.plugin]
    arguments = _arguments(keys, hardware, logs, folder.label)
    arguments |= {"plugins": plugins, "enable_checkpointing": True}  # `resuming` looks at that key itself
    arguments["logger"] = fold_loggers(config, folder, logs, resuming.first_step)
    if has_default_logger(config):
        arguments.setdefault("enable_autolog_hparams", False)  # they are logged with the final metrics
    share = keys.get("limit_train_batches")
    if isinstance(share, float):
        arguments["limit_train_batches"] = max(1, int(share * len(data.train_dataloader())))
    if _may_use_cuda_graph(arguments, hardware):
        arguments["callbacks"].append(CudaGraph())
    has_progress_bar = any(isinstance(callback, ProgressBar) for callback in arguments["callbacks"])
    if keys.get("enable_progress_bar", True) and not has_progress_bar:
        arguments["callbacks"].append(FoldProgress(f"  {data.fold_data}", keys.get("max_steps", math.inf)))
    arguments["callbacks"] += [ChunksPerSecond(), *extra_callbacks, *resuming.callbacks]
    return lightning.Trainer(**arguments)


def _may_use_cuda_graph(arguments: dict[str, Any], hardware: Hardware) -> bool:
    """A graph would not follow a callback that changes the network, and its gradients last for only one step."""
    return (
        hardware.accelerator == "cuda"
        and not hardware.has_ranks
        and all(type(callback) in _ONLY_WATCHING for callback in arguments["callbacks"])
        and arguments.get("accumulate_grad_batches", 1) == 1
        and not arguments.get("detect_anomaly")
    )


def check_keys(keys: dict[str, Any]) -> None:
    valid = [key for key in inspect.signature(lightning.Trainer).parameters if key not in _REFUSED]
    for key in keys:
        if key in _REFUSED:
            raise CovidnetError(f"trainer.{key} cannot be set: {_REFUSED[key]}.")
        if key not in valid:
            raise CovidnetError(f"Unknown key 'trainer.{key}'.{advise_on_key(f'trainer.{key}', valid)}")
    for key in ("max_epochs", "max_steps", "accumulate_grad_batches", "limit_train_batches"):
        value = keys.get(key, 1)
        types = (int, float) if key == "limit_train_batches" else (int,)
        if not isinstance(value, types) or value <= 0:
            raise CovidnetError(f"trainer.{key}: expected a number above 0, found {value!r}.")
    # The strategies that start their own processes are left out, since they fail once CUDA has started.
    supported = re.compile("ddp(?!_fork|_notebook|_spawn)")
    strategies = ["auto", *filter(supported.match, StrategyRegistry.available_strategies())]
    strategy = keys.get("strategy", "auto")
    if strategy not in strategies:
        raise CovidnetError(f"trainer.strategy: '{strategy}' is not supported. {suggest(str(strategy), strategies)}")


def check_trainer(config: Config, scratch: Path, scheduler: Any) -> None:
    arguments = _arguments(config.trainer, CPU, scratch, Path("trial"))
    arguments |= {"logger": trial_loggers(config, scratch), "plugins": [LightningEnvironment()], "precision": 32}
    try:
        lightning.Trainer(**arguments)
    except Exception as error:
        raise CovidnetError(f"trainer: {error}") from error
    _check_callbacks(config, arguments["callbacks"], scheduler)


def is_steered_by_validation(config: Config) -> bool:
    return (
        config.training.keep == "best"
        or has_plateau_rule(config)
        or any(map(watches_validation, callback_specs(config)))
    )


def has_plateau_rule(config: Config) -> bool:
    if config.training.scheduler is None:
        return True
    scheduler = NamedClass("training.scheduler", config.training.scheduler, lr_scheduler.LRScheduler, lr_scheduler)
    return issubclass(scheduler.cls, lr_scheduler.ReduceLROnPlateau)


def callback_specs(config: Config) -> list[Any]:
    return class_specs(config.trainer.get("callbacks"))


def watches_validation(callback: Any) -> bool:
    """Tells whether a callback monitors a validation metric. A user's callback must name a `monitor` to count."""
    return str(ClassSpec.model_validate(callback).arguments.get("monitor")).startswith("validation/")


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hides Lightning's tips and its guesses at mistakes, and turns its configuration errors into ours."""
    names = ["pytorch.utilities.rank_zero", "fabric.utilities.rank_zero", "fabric.utilities.distributed"]
    names += ["pytorch.accelerators.cuda", "pytorch.trainer.connectors.checkpoint_connector"]
    with contextlib.ExitStack() as restore, warnings.catch_warnings():
        for name in names:
            logger = logging.getLogger(f"lightning.{name}")
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.WARNING)
        warnings.filterwarnings("ignore", category=PossibleUserWarning)
        warnings.filterwarnings("ignore", category=FutureWarning, module=r"lightning\..*")
        warnings.filterwarnings(
            "ignore", ".*(GPU available but not used|resuming from a checkpoint|Skipping learning rate)"
        )
        warnings.filterwarnings("ignore", "The AccumulateGrad node's stream")  # as it is under any CUDA graph
        try:
            yield
        except MisconfigurationException as error:
            raise CovidnetError(f"trainer: {error}") from error


def _arguments(keys: dict[str, Any], hardware: Hardware, logs: Path, label: Path) -> dict[str, Any]:
    named = named_classes("trainer.callbacks", keys.get("callbacks"), lightning.Callback, callbacks)
    arguments = _DEFAULTS | keys
    arguments |= {
        "default_root_dir": logs,
        "callbacks": [build_for_fold(callback, logs, label) for callback in named],
        "accelerator": hardware.accelerator,
        "devices": hardware.devices if hardware.accelerator == "cuda" else len(hardware.devices),
        "num_nodes": hardware.nodes,
        "precision": hardware.precision(keys),
        "strategy": hardware.strategy,
    }
    if isinstance(keys.get("profiler"), dict):
        profiler = NamedClass("trainer.profiler", keys["profiler"], profilers.Profiler, profilers)
        arguments["profiler"] = build_for_fold(profiler, logs, label)
    if keys.get("limit_val_batches"):  # an AUC needs all the recordings; the user has been warned
        del arguments["limit_val_batches"]
    return arguments


def _check_callbacks(config: Config, built: list[Any], scheduler: Any) -> None:
    keep = config.training.keep
    keys = config.trainer
    if keep != "last" and any(isinstance(callback, WeightAveraging | StochasticWeightAveraging) for callback in built):
        raise CovidnetError("trainer.callbacks averages the weights itself, so set training.keep=last.")
    if keys.get("logger") in (False, []) and any(isinstance(callback, LearningRateMonitor) for callback in built):
        raise CovidnetError("trainer.callbacks: LearningRateMonitor needs a logger, and trainer.logger is off.")
    monitors = [str(watcher.monitor) for watcher in (scheduler, *built) if getattr(watcher, "monitor", None)]
    validates = keys.get("limit_val_batches") != 0 and (keys.get("check_val_every_n_epoch") or 1) <= keys["max_epochs"]
    if not validates and (keep == "best" or any(name.startswith("validation/") for name in monitors)):
        raise CovidnetError(
            "training.keep=best and monitors need validation, and under trainer.limit_val_batches and "
            "trainer.check_val_every_n_epoch there is none."
        )
    if all(type(callback).__module__.startswith("lightning.") for callback in built):  # a user's callback may log more
        for name in set(monitors) - {"step", "epoch", *_MONITORED}:
            raise CovidnetError(f"Nothing called '{name}' is logged to monitor. {suggest(name, _MONITORED)}")
