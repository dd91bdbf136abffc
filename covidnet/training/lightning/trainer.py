"""From a config's `trainer` keys to a Lightning Trainer. Each key is honoured, or refused before any work."""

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
_MONITORED = (
    "train/loss",
    "train/learning_rate",
    "validation/loss",
    *sorted({f"validation/{kind.headline.key}" for kind in KINDS.values()}),
)


def build_trainer(
    data: FoldDataModule, folder: FoldFolder, hardware: Hardware, ours: list[Any], resuming: Resuming
) -> lightning.Trainer:
    """With new instances of the config's loggers and callbacks, and after those the callbacks that are `ours`."""
    config, keys = data.config, data.config.trainer
    logs = keys["default_root_dir"] / folder.label if keys.get("default_root_dir") else folder.logs
    # The environment is named outright, since under SLURM Lightning would requeue by itself, from a checkpoint that
    # all jobs share.
    plugins = [cluster_environment(hardware) or LightningEnvironment(), resuming.plugin]
    arguments = _arguments(keys, hardware, logs, folder.label)
    arguments |= {"plugins": plugins, "enable_checkpointing": True}  # `resuming` looks at that key itself
    arguments["logger"] = fold_loggers(config, folder, logs, resuming.first_step)
    if has_default_logger(config):
        arguments.setdefault("enable_autolog_hparams", False)  # they are logged with the final metrics
    if isinstance(share := keys.get("limit_train_batches"), float):
        arguments["limit_train_batches"] = max(1, int(share * len(data.train_dataloader())))
    own = arguments["callbacks"]
    if keys.get("enable_progress_bar", True) and not any(isinstance(one, ProgressBar) for one in own):
        own.append(FoldProgress(f"  {data.fold_data}", keys.get("max_steps", math.inf)))
    own += [ChunksPerSecond(), *ours, *resuming.callbacks]
    return lightning.Trainer(**arguments)


def check_keys(keys: dict[str, Any]) -> None:
    valid = [key for key in inspect.signature(lightning.Trainer).parameters if key not in _REFUSED]
    for key in keys:
        if key in _REFUSED:
            raise CovidnetError(f"trainer.{key} cannot be set: {_REFUSED[key]}.")
        if key not in valid:
            raise CovidnetError(f"Unknown key 'trainer.{key}'.{advise_on_key(f'trainer.{key}', valid)}")
    for key in ("max_epochs", "max_steps", "accumulate_grad_batches", "limit_train_batches"):
        value = keys.get(key, 1)
        if not isinstance(value, int | float if key.startswith("limit") else int) or value <= 0:
            raise CovidnetError(f"trainer.{key}: expected a number above 0, found {value!r}.")
    # Not the forking ones, which fail once CUDA has started.
    strategies = [
        "auto",
        *filter(re.compile("ddp(?!_fork|_notebook|_spawn)").match, StrategyRegistry.available_strategies()),
    ]
    if (strategy := keys.get("strategy", "auto")) not in strategies:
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
    if (spec := config.training.scheduler) is None:
        return True
    scheduler = NamedClass("training.scheduler", spec, lr_scheduler.LRScheduler, lr_scheduler)
    return issubclass(scheduler.cls, lr_scheduler.ReduceLROnPlateau)


def callback_specs(config: Config) -> list[Any]:
    return class_specs(config.trainer.get("callbacks"))


def watches_validation(callback: Any) -> bool:
    """A user's own is taken to only if it names a `monitor`, as Lightning's do."""
    return str(ClassSpec.model_validate(callback).arguments.get("monitor")).startswith("validation/")


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Without Lightning's tips and its guesses at mistakes. Its other warnings stay, and its refusals become ours."""
    names = ["pytorch.utilities.rank_zero", "fabric.utilities.rank_zero", "fabric.utilities.distributed"]
    names += ["pytorch.accelerators.cuda", "pytorch.trainer.connectors.checkpoint_connector"]
    with contextlib.ExitStack() as restore, warnings.catch_warnings():
        for logger in (logging.getLogger(f"lightning.{name}") for name in names):
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.WARNING)
        warnings.filterwarnings("ignore", category=PossibleUserWarning)
        warnings.filterwarnings("ignore", category=FutureWarning, module=r"lightning\..*")
        warnings.filterwarnings(
            "ignore", ".*(GPU available but not used|resuming from a checkpoint|Skipping learning rate)"
        )
        try:
            yield
        except MisconfigurationException as error:
            raise CovidnetError(f"trainer: {error}") from error


def _arguments(keys: dict[str, Any], hardware: Hardware, logs: Path, label: Path) -> dict[str, Any]:
    named = named_classes("trainer.callbacks", keys.get("callbacks"), lightning.Callback, callbacks)
    arguments = _DEFAULTS | keys
    arguments |= {
        "default_root_dir": logs,
        "callbacks": [build_for_fold(own, logs, label) for own in named],
        "accelerator": hardware.accelerator,
        "devices": hardware.devices if hardware.accelerator == "cuda" else len(hardware.devices),
        "num_nodes": hardware.nodes,
        "precision": hardware.precision(keys),
        "strategy": hardware.strategy,
    }
    if isinstance(spec := keys.get("profiler"), dict):
        profiler = NamedClass("trainer.profiler", spec, profilers.Profiler, profilers)
        arguments["profiler"] = build_for_fold(profiler, logs, label)
    if keys.get("limit_val_batches"):  # an AUC needs all the recordings; the user has been told
        del arguments["limit_val_batches"]
    return arguments


def _check_callbacks(config: Config, own: list[Any], scheduler: Any) -> None:
    keep, keys = config.training.keep, config.trainer
    if keep != "last" and any(isinstance(one, WeightAveraging | StochasticWeightAveraging) for one in own):
        raise CovidnetError("trainer.callbacks averages the weights itself, so set training.keep=last.")
    if keys.get("logger") in (False, []) and any(isinstance(one, LearningRateMonitor) for one in own):
        raise CovidnetError("trainer.callbacks: LearningRateMonitor needs a logger, and trainer.logger is off.")
    monitors = [str(monitor) for part in (scheduler, *own) if (monitor := getattr(part, "monitor", None))]
    validates = keys.get("limit_val_batches") != 0 and (keys.get("check_val_every_n_epoch") or 1) <= keys["max_epochs"]
    if not validates and (keep == "best" or any(name.startswith("validation/") for name in monitors)):
        raise CovidnetError(
            "training.keep=best and monitors need validation, and under trainer.limit_val_batches and "
            "trainer.check_val_every_n_epoch there is none."
        )
    if all(type(one).__module__.startswith("lightning.") for one in own):  # a user's own may log more
        for name in set(monitors) - {"step", "epoch", *_MONITORED}:
            raise CovidnetError(f"Nothing called '{name}' is logged to monitor. {suggest(name, _MONITORED)}")
