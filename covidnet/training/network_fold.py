"""Trains one fold's network with Lightning. Every rank runs this, and rank 0 writes."""

import contextlib
import logging
import math
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lightning
import pandas as pd
import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.callbacks import LearningRateMonitor, ProgressBar, StochasticWeightAveraging, WeightAveraging
from lightning.pytorch.loggers import TensorBoardLogger, WandbLogger
from lightning.pytorch.plugins.environments import LightningEnvironment

from covidnet.config import Config
from covidnet.errors import CovidnetError, Interrupted, suggest
from covidnet.features.cache import FeatureStore
from covidnet.features.examples import labels_of
from covidnet.hardware import Hardware
from covidnet.inference.stored_network import save_tensors
from covidnet.nn.callbacks import BestEpoch, EpochAveraging
from covidnet.nn.chunks import recordings_per_batch
from covidnet.nn.data import FoldDataModule
from covidnet.nn.detector import Detector
from covidnet.nn.module import DetectorModule
from covidnet.nn.optimisation import build_loss, build_optimizer, build_scheduler
from covidnet.report import figures
from covidnet.runs.fold import EVENTS_SUFFIX
from covidnet.training.fold_job import FoldJob
from covidnet.training.progress import ChunksPerSecond, FoldProgress
from covidnet.training.resuming import LastCheckpoint, LastCheckpointIO, StopOnSignal, Stopped, read_checkpoint
from covidnet.training.signals import signals_routed
from covidnet.training.tensorboard import final_metrics, log_picture, log_summary
from covidnet.training.trainer import check_keys, has_default_logger, trainer_arguments, validates
from covidnet.training.transfer import Seen, start_from_sources, write_seen

_MONITORED = ("train/loss", "train/learning_rate", "validation/loss", "validation/auc")


def check_network(config: Config, frontend: Any) -> None:
    """Builds everything once, to refuse now what would fail only after the features are made."""
    check_keys(config.trainer)
    recordings_per_batch(config.training, 1)
    with quietly(), torch.random.fork_rng([]), tempfile.TemporaryDirectory() as scratch:
        detector = Detector(config, getattr(frontend, "dim", 1) * len(config.pool or [1]), None)
        build_loss(config.training)
        optimizer = build_optimizer(config.training, [{"params": list(detector.parameters())}], may_fuse=False)
        scheduler = build_scheduler(config.training, optimizer, lambda: 10)
        arguments = trainer_arguments(config.trainer, Path(scratch), Path("trial"))
        try:
            lightning.Trainer(**arguments | hardware_arguments(Hardware("cpu", [0], 1), {}, _local_environment()))
        except Exception as error:
            raise CovidnetError(f"trainer: {error}") from error
    _check_callbacks(config, arguments["callbacks"], scheduler)


def _check_callbacks(config: Config, callbacks: list[Any], scheduler: Any) -> None:
    keep, keys = config.training.keep, config.trainer
    if keep != "last" and any(isinstance(one, WeightAveraging | StochasticWeightAveraging) for one in callbacks):
        raise CovidnetError("trainer.callbacks averages the weights itself, so set training.keep=last.")
    if keys.get("logger") in (False, []) and any(isinstance(one, LearningRateMonitor) for one in callbacks):
        raise CovidnetError("trainer.callbacks: LearningRateMonitor needs a logger, and trainer.logger is off.")
    monitors = [str(monitor) for part in (scheduler, *callbacks) if (monitor := getattr(part, "monitor", None))]
    if not validates(keys) and (keep == "best" or any(name.startswith("validation/") for name in monitors)):
        raise CovidnetError(
            "training.keep=best and monitors need validation, and under trainer.limit_val_batches and "
            "trainer.check_val_every_n_epoch there is none."
        )
    if all(type(one).__module__.startswith("lightning.") for one in callbacks):  # a user's own may log more
        for name in set(monitors) - {"step", "epoch", *_MONITORED}:
            raise CovidnetError(f"Nothing called '{name}' is logged to monitor. {suggest(name, _MONITORED)}")


def train_network(job: FoldJob, hardware: Hardware, environment: Any = None) -> None:
    """`environment` is Lightning's for srun or torchrun, if one of those started this process."""
    keys, data = job.data.config.trainer, FoldDataModule(job.data)
    module = DetectorModule.from_data(data)
    finish = _FinishFold(job, hardware, start_from_sources(job, module.detector, data.store))
    stored, last = read_checkpoint(job), LastCheckpoint(job)
    stop = StopOnSignal(last)
    with quietly(), _own_random_numbers(hardware), signals_routed(stop.note), contextlib.suppress(Stopped):
        arguments = trainer_arguments(keys, job.folder.logs, Path(job.run_name, *job.folder.path.parts[-2:]))
        arguments |= hardware_arguments(hardware, keys, environment or _local_environment())
        arguments["plugins"].append(LastCheckpointIO(job.folder.checkpoint, stored))
        if has_default_logger(keys):
            # What an interrupted job logged after its last checkpoint is dropped from view.
            options: dict[str, Any] = {
                "filename_suffix": EVENTS_SUFFIX,
                "purge_step": (stored or {}).get("global_step", 0),
            }
            arguments["logger"] = TensorBoardLogger(job.folder.path, name="", version="", **options)
            arguments.setdefault("enable_autolog_hparams", False)  # they are logged with the final metrics
        if isinstance(share := keys.get("limit_train_batches"), float):
            arguments["limit_train_batches"] = max(1, int(share * data.sampler.steps))
        callbacks = arguments["callbacks"]
        if keys.get("enable_progress_bar", True) and not any(isinstance(one, ProgressBar) for one in callbacks):
            callbacks.append(FoldProgress(f"  {job}", keys.get("max_steps", math.inf)))
        if job.data.config.training.keep == "average":
            callbacks.append(EpochAveraging())
        callbacks += [ChunksPerSecond(), finish.best, finish, stop, last]  # `finish` follows the choice of weights
        arguments["enable_checkpointing"] = True  # LastCheckpoint looks at the key itself
        _fit(lightning.Trainer(**arguments), data, module, job.folder.checkpoint if stored else None)
    if stop.number:
        raise Interrupted(stop.number)


def _own_random_numbers(hardware: Hardware) -> contextlib.AbstractContextManager[Any]:
    """Each step seeds the device's generator, which in a single process is also the caller's."""
    if hardware.accelerator == "cpu" or hardware.ranks > 1:
        return contextlib.nullcontext()
    return torch.random.fork_rng(hardware.devices, device_type=hardware.accelerator)


def _fit(trainer: lightning.Trainer, data: FoldDataModule, module: DetectorModule, checkpoint: Path | None) -> None:
    try:
        trainer.fit(module, datamodule=data, ckpt_path=checkpoint)
    except MisconfigurationException as error:
        raise CovidnetError(f"trainer: {error}") from error
    finally:
        for logger in trainer.loggers:
            if isinstance(logger, TensorBoardLogger):
                logger.experiment.close()
            elif isinstance(logger, WandbLogger):  # else the next fold would go on in this W&B run
                logger.experiment.finish()


class _FinishFold(lightning.Callback):
    """Scores and stores the fold. As a callback it runs in rank 0 under any strategy, with the loggers still open."""

    def __init__(self, job: FoldJob, hardware: Hardware, inherited: Seen) -> None:
        self.job, self.hardware, self.inherited, self.started = job, hardware, inherited, time.monotonic()
        self.best = BestEpoch(restore=job.data.config.training.keep == "best")

    def on_train_start(self, trainer: Any, module: Any) -> None:
        data, detector, pictures = self.job.data, module.detector, {}
        for writer in _tensorboard_writers(trainer):
            for label, name in enumerate(("negative", "positive")):
                index = labels_of(data.fit).tolist().index(label)
                with torch.no_grad():
                    frames = detector.standardise(detector.frames(trainer.datamodule.store[index]))
                pictures[f"A {name} {data.fit[index].track}"] = frames.cpu().numpy()
            log_picture(writer, "features", figures.features(pictures), trainer.global_step)

    def on_fit_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if not trainer.is_global_zero:
            return
        job, data, detector = self.job, self.job.data, module.detector
        for folder in job.folders.values():
            save_tensors(folder.weights, dict(detector.state_dict()))
            write_seen(data, self.inherited, folder)
        detector.to(trainer.strategy.root_device)  # Lightning has moved it to the CPU
        inner, scored = (detector.score(FeatureStore([e.entries for e in side])) for side in (data.inner, data.scored))

        def log(scored: pd.DataFrame, inner: pd.DataFrame) -> None:
            for writer in _tensorboard_writers(trainer):
                log_summary(writer, data, scored, inner, trainer.global_step)
            for logger in trainer.loggers:
                if not isinstance(logger, TensorBoardLogger):
                    logger.log_metrics(final_metrics(scored, inner), trainer.global_step)

        record = {
            "precision": str(self.hardware.precision(data.config.trainer.get("precision", "auto"))),
            "hardware": str(self.hardware),
            "steps": trainer.fit_loop.total_batch_idx + 1,
            "best_epoch": self.best.epoch + 1,
        }
        job.finish(inner, scored, record, self.started, log)


def _tensorboard_writers(trainer: lightning.Trainer) -> list[Any]:
    loggers = trainer.loggers if trainer.is_global_zero else []
    return [logger.experiment for logger in loggers if isinstance(logger, TensorBoardLogger)]


def _local_environment() -> Any:
    """Named outright, since under SLURM Lightning would requeue by itself, from a checkpoint that all jobs share."""
    return LightningEnvironment()


def hardware_arguments(hardware: Hardware, keys: dict[str, Any], environment: Any) -> dict[str, Any]:
    return {
        "accelerator": hardware.accelerator,
        "devices": hardware.devices if hardware.accelerator == "cuda" else len(hardware.devices),
        "num_nodes": hardware.nodes,
        "precision": hardware.precision(keys.get("precision", "auto")),
        "strategy": keys.get("strategy", "auto"),
        "plugins": [environment],
    }


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Without Lightning's tips and its guesses at mistakes. Its other warnings, and callbacks' messages, stay."""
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
        yield
