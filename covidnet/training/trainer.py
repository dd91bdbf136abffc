"""From a config's `trainer` keys to a Lightning Trainer. Each key is honoured, or refused before any work."""

import inspect
import re
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch import callbacks, loggers, profilers
from lightning.pytorch.strategies import StrategyRegistry

from covidnet.config.classes import NamedClass
from covidnet.config.key_advice import advise_on_key
from covidnet.errors import CovidnetError, suggest

_DEFAULTS = {"num_sanity_val_steps": 0, "enable_model_summary": False}
_REFUSED = {
    "plugins": "covidnet chooses the cluster environment, and writes checkpoints whole",
    "overfit_batches": "batches are drawn anew in each epoch",
    "val_check_interval": "validation is at an epoch's end; see check_val_every_n_epoch",
    "barebones": "it would turn off the logging that steers training",
}
_FOLDER_ARGUMENTS = ("save_dir", "log_dir", "dirpath")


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
    strategies = ["auto", *filter(re.compile("ddp(?!_fork|_notebook)").match, StrategyRegistry.available_strategies())]
    if (strategy := keys.get("strategy", "auto")) not in strategies:
        raise CovidnetError(f"trainer.strategy: '{strategy}' is not supported. {suggest(str(strategy), strategies)}")


def validates(keys: dict[str, Any]) -> bool:
    return keys.get("limit_val_batches") != 0 and (keys.get("check_val_every_n_epoch") or 1) <= keys["max_epochs"]


def has_default_logger(keys: dict[str, Any]) -> bool:
    return keys.get("logger") in (None, True)


def trainer_arguments(keys: dict[str, Any], logs: Path, fold: Path) -> dict[str, Any]:
    """With new instances of the config's loggers and callbacks. `fold` is <run>/<track>/fold_<k>.

    They write into `logs`, or, where the config names a folder, into `fold` under that.
    """
    arguments = _DEFAULTS | keys
    if keys.get("default_root_dir"):
        logs = keys["default_root_dir"] / fold
    arguments["default_root_dir"] = logs
    for key, base, home in (("logger", loggers.Logger, loggers), ("callbacks", lightning.Callback, callbacks)):
        given = keys.get(key)
        specs = given if isinstance(given, list) else [] if given in (None, True, False) else [given]
        arguments[key] = [_for_fold(NamedClass(f"trainer.{key}", spec, base, home), logs, fold) for spec in specs]
    if isinstance(spec := keys.get("profiler"), dict):
        arguments["profiler"] = _for_fold(
            NamedClass("trainer.profiler", spec, profilers.Profiler, profilers), logs, fold
        )
    if keys.get("limit_val_batches"):  # an AUC needs all the recordings; the user has been told
        del arguments["limit_val_batches"]
    return arguments


def _for_fold(named: NamedClass, logs: Path, fold: Path) -> Any:
    for name in _FOLDER_ARGUMENTS:
        if named.arguments.get(name):
            named.arguments[name] = f"{named.arguments[name]}/{fold.as_posix()}"
    # A service such as W&B or MLflow tells runs apart by their names, and not by a folder.
    is_local = issubclass(named.cls, loggers.CSVLogger | loggers.TensorBoardLogger)
    if issubclass(named.cls, loggers.Logger) and not is_local:
        names = [name for name in ("run_name", "name") if name in named.parameters][:1]
        for name in names + [name for name in ("id", "version") if named.arguments.get(name)]:
            given = [str(named.arguments[name])] if named.arguments.get(name) else []
            named.arguments[name] = "-".join([*given, *fold.parts])
    return named.build(defaults=dict.fromkeys(_FOLDER_ARGUMENTS, str(logs)))
