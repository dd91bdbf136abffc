"""Trains one fold's network with Lightning."""

import contextlib
import inspect
import logging
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.strategies import DDPStrategy

from covidnet.config import Config
from covidnet.errors import CovidnetError, Interrupted, suggest
from covidnet.files import digest
from covidnet.pipeline.board import Board
from covidnet.pipeline.cache import Store
from covidnet.pipeline.components import build_frontend
from covidnet.pipeline.jobs import Example, Job, Outcome, labels_of
from covidnet.pipeline.neural.chunks import Batches, recordings_per_batch
from covidnet.pipeline.neural.coach import Coach, Stopped
from covidnet.pipeline.neural.detector import Detector, save_tensors
from covidnet.pipeline.neural.system import System
from covidnet.pipeline.neural.team import Team
from covidnet.pipeline.neural.team_environment import TeamEnvironment
from covidnet.pipeline.neural.transfer import Seen, start_from_sources, write_seen
from covidnet.pipeline.signals import signals_routed
from covidnet.report import figures

_DEFAULT_EPOCHS = 8
# Sampling, validation, checkpoints and logs are covidnet's own.
_OURS: dict[str, Any] = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "use_distributed_sampler": False,
    "limit_train_batches": None,
}
_REFUSED = (
    "callbacks",
    "plugins",
    "overfit_batches",
    "val_check_interval",
    "check_val_every_n_epoch",
    "barebones",
)


def check_network(config: Config, frontend: Any) -> None:
    """Refuses now what Lightning or the model would refuse only after the features are made."""
    keys = [f"trainer.{key}" for key in inspect.signature(lightning.Trainer).parameters if key not in _REFUSED]
    for key in config.trainer:
        if key in _REFUSED:
            raise CovidnetError(f"trainer.{key} cannot be set: covidnet does its own sampling and validation.")
        if f"trainer.{key}" not in keys:
            raise CovidnetError(f"Unknown key 'trainer.{key}'. {suggest(f'trainer.{key}', keys)}")
    trainer, training = config.trainer, config.training
    trainer.setdefault("max_epochs", _DEFAULT_EPOCHS)
    for key in ("max_epochs", "max_steps", "accumulate_grad_batches", "limit_train_batches"):
        value = trainer.get(key, 1)
        if not isinstance(value, int | float if key.startswith("limit") else int) or value <= 0:
            raise CovidnetError(f"trainer.{key}: expected a number above 0, found {value!r}.")
    if not str(trainer.get("strategy", "auto")).startswith(("auto", "ddp")):
        raise CovidnetError(f"trainer.strategy: expected auto or ddp, found '{trainer['strategy']}'.")
    if training.batch_size % (training.recordings_per_batch or 1):
        raise CovidnetError("training.batch_size must be a multiple of training.recordings_per_batch.")
    with _quietly(), torch.random.fork_rng([]):
        try:
            lightning.Trainer(**trainer | _OURS | _on(Team.alone(), {}))
        except Exception as error:
            raise CovidnetError(f"trainer: {error}") from error
        Detector(config, getattr(frontend, "dim", 1) * len(config.pool or [1]), None)


def rehearse_network(job: Job, team: Team) -> None:
    """Makes the fold's network and has it score one recording."""
    store = _store(job.fit[:1])
    _starting_point(job, team, store)[0].score(store)


def _starting_point(job: Job, team: Team, store: Store) -> tuple[Detector, Seen]:
    config = job.config
    if recordings_per_batch(config, team.size) % (2 * team.size):
        raise CovidnetError(
            f"For balanced batches on {team.size} devices, their size must be a multiple of {2 * team.size}."
        )
    # The same start on every track, so that the tracks' trained weights can be averaged.
    torch.manual_seed(int(digest(config.seed, job.fold)[:15], 16))
    frontend = build_frontend(config) if config.training.features == "live" else None
    detector = Detector(config, frontend.dim if frontend else store.dim, frontend).to(team.device)
    return detector, start_from_sources(job, detector)


def train_network(job: Job, team: Team, board: Board | None, advance: Callable[[float], None]) -> Outcome:
    """Every rank calls this. The leader alone has a `board`, and writes."""
    config = job.config
    store = Store([example.entries for example in job.fit], config.resources.resident_features_mb)
    detector, inherited = _starting_point(job, team, store)
    frontend = detector.frontend
    if config.normalise == "training":
        detector.fit_scaling(store)
    frames = store.frames // getattr(frontend, "hop", config.audio.sample_rate // 100) + 1 if frontend else store.frames
    batches = Batches(
        config, store, frames, labels_of(job.fit), [config.seed, job.track, job.fold], team.rank, team.size
    )
    accumulated = config.trainer.get("accumulate_grad_batches", 1)
    total = min(config.trainer["max_epochs"] * batches.steps, config.trainer.get("max_steps", np.inf) * accumulated)
    coach = Coach(job, detector, batches, team, board, lambda steps: advance(steps / total))
    advance(coach.place.steps / total)
    if board:
        board.picture("features", _examples(job, detector, store))
    if coach.place.steps < total:
        remaining = {"max_epochs": config.trainer["max_epochs"] - coach.place.epoch}
        if "max_steps" in config.trainer:
            remaining["max_steps"] = config.trainer["max_steps"] - coach.place.steps // accumulated
        with _quietly(), signals_routed(coach.note_signal), contextlib.suppress(Stopped):
            trainer = lightning.Trainer(
                **config.trainer | remaining | _OURS | _on(team, config.trainer), callbacks=[coach]
            )
            trainer.fit(System(detector), coach)
        if stopped_by := team.highest(coach.signal):
            raise Interrupted(stopped_by)
    detector.load_state_dict(coach.kept)
    detector.to(team.device)  # Lightning leaves it on the CPU
    inner, scored = (team.score(detector, _store(examples)) for examples in (job.inner, job.scored))
    if board:
        save_tensors(job.folder.weights, coach.kept)
        write_seen(job, inherited)
    record = {
        "precision": str(team.hardware.precision_for(config.trainer)),
        "hardware": str(team.hardware),
        "steps": coach.place.steps,
    }
    return Outcome(inner, scored, record | {"best_epoch": coach.place.best_epoch + 1})


def _store(examples: list[Example]) -> Store:
    return Store([example.entries for example in examples])


def _on(team: Team, trainer: dict[str, Any]) -> dict[str, Any]:
    hardware = team.hardware
    return {
        "accelerator": hardware.accelerator,
        "devices": hardware.devices if hardware.accelerator == "cuda" else len(hardware.devices),
        "num_nodes": hardware.nodes,
        "precision": hardware.precision_for(trainer),
        "strategy": DDPStrategy(broadcast_buffers=False) if team.size > 1 else "auto",
        "plugins": [TeamEnvironment(team)],
    }


def _examples(job: Job, detector: Detector, store: Store) -> Any:
    labels = labels_of(job.fit).tolist()
    with torch.no_grad():
        frames = {label: detector.standardise(detector.frames(store[labels.index(label)])) for label in (0, 1)}
    return figures.features(
        {f"A {name} {job.track}": frames[label].cpu().numpy() for label, name in enumerate(("negative", "positive"))}
    )


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Without Lightning's tips, and its warnings about parts that covidnet does not use."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning\..*")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
