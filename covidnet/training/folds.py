"""Trains an experiment's folds: side by side where that pays, and else one after another in this process."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from covidnet import saved_work
from covidnet.console import say, warn
from covidnet.data.splits import Fold
from covidnet.features.components import is_neural
from covidnet.features.examples import Example
from covidnet.hardware import Hardware, explaining_gpu_errors, require_usable
from covidnet.runs import Run
from covidnet.scoring.metrics import auc
from covidnet.training.experiment import Experiment
from covidnet.training.fold_job import FoldJob
from covidnet.training.side_by_side import (
    can_fork,
    can_have_workers,
    choose_workers,
    gpus_for_folds,
    with_fewer_if_crowded,
)
from covidnet.training.workers import Workers, started

Learner = Callable[[FoldJob], None]
Model = tuple[tuple[str, ...], Fold]
"""The tracks and the fold of one model."""

_FILES_SAMPLED = 200


def is_trained(run: Run, tracks: Sequence[str], fold: int) -> bool:
    return all(run.fold(track, fold).is_intact for track in tracks)


@dataclass
class FoldTraining:
    experiment: Experiment
    hardware: Hardware
    threads: int  # for each fold
    on_ranks: Learner | None  # trains a network on several processes, if it is to have them

    def train(self, models: Sequence[Model]) -> None:
        experiment = self.experiment
        examples = {tracks: experiment.examples(tracks, self.hardware.device) for tracks in dict(models)}

        def job(model: Model) -> FoldJob:
            return experiment.job(*model, examples[model[0]])

        workers = self._workers(len(models), max(map(_feature_bytes, examples.values())))
        self._announce(len(workers))
        with_fewer_if_crowded(workers, partial(self._train_in, [partial(job, model) for model in models]))

    def _train_in(self, jobs: Sequence[Callable[[], FoldJob]], workers: Workers) -> None:
        if len(workers) == 1:
            for job in jobs:
                _train_fold(self.experiment.run, job(), self.hardware, self.threads, self.on_ranks)
            return
        hardware = replace(self.hardware, devices=[0])  # a worker sees only its own GPU
        if hardware.accelerator == "cuda":
            torch.cuda.empty_cache()

        def arguments(job: Callable[[], FoldJob]) -> tuple[object, ...]:
            return self.experiment.run, job(), hardware, self.threads

        with started(workers) as pool:
            pool.do(_train_in_worker, [partial(arguments, job) for job in jobs])

    def _workers(self, jobs: int, feature_bytes: int) -> Workers:
        config, cores = self.experiment.config, torch.get_num_threads()
        asked, gpus = config.resources.parallel_folds, []
        if reason := self._why_one_at_a_time():
            if asked and min(asked, jobs) > 1:
                warn(f"resources.parallel_folds has no effect: {reason}.")
            asked = 1
        if is_neural(config):
            feature_bytes = min(feature_bytes, config.resources.resident_features_mb * 2**20)
            gpus = gpus_for_folds(config.trainer.get("devices")) if self.hardware.accelerator == "cuda" else []
        else:
            feature_bytes *= 4  # scaling and fitting make copies, some in float64
            asked = asked or (None if can_fork() else 1)  # most are fitted before a new Python has started
        return choose_workers(jobs, asked, self.threads, cores, feature_bytes, gpus if asked != 1 else [])

    def _why_one_at_a_time(self) -> str:
        config = self.experiment.config
        if self.on_ranks and is_neural(config):
            return "each fold takes all of trainer.devices"
        if self.hardware.accelerator == "mps" and is_neural(config):
            return "Apple's GPU takes one fold at a time"
        if not can_have_workers():
            return "this process is itself a pool's worker"
        if not can_fork() and "__main__" in config.model_dump_json():
            return "a worker cannot import a class from the script or notebook itself"
        return ""

    def _announce(self, workers: int) -> None:
        config, cores = self.experiment.config, torch.get_num_threads()
        if not is_neural(config):
            place = "CPU"
        else:
            place = f"{self.hardware.name}, {self.hardware.precision(config.trainer.get('precision', 'auto'))}"
        if not self.on_ranks or not is_neural(config):
            place += f", {self.threads} thread{'s' * (self.threads > 1)} for each fold"
        together = f", up to {workers} folds at once" if workers > 1 else ""
        say(f"Training {config.name} into {self.experiment.run.path} ({place}{together}), at {config.audio.rate} Hz")
        is_on_cores = is_neural(config) and self.hardware.accelerator == "cpu" and not self.on_ranks
        if is_on_cores and 2 * workers * self.threads <= cores and not config.resources.threads_per_fold:
            say(
                "A fold gets the same threads alone as beside the others, and so the same scores. "
                f"To use all cores, give resources.threads_per_fold={cores // workers}."
            )


def _feature_bytes(examples: Sequence[Example]) -> int:
    """Estimated from some of the files."""
    some = examples[:: 1 + len(examples) // _FILES_SAMPLED]
    sizes = [Path(path).stat().st_size * (1 + len(example.copies)) for example in some for path in example.entries]
    return sum(sizes) * len(examples) // len(some)


def _train_in_worker(run: Run, job: FoldJob, hardware: Hardware, threads: int) -> None:
    if is_neural(job.data.config):
        require_usable(hardware.device)
    with explaining_gpu_errors():
        _train_fold(run, job, hardware, threads, None)


def _train_fold(run: Run, job: FoldJob, hardware: Hardware, threads: int, on_ranks: Learner | None) -> None:
    with contextlib.ExitStack() as stack:
        for track in job.folders:
            stack.enter_context(run.lock(track, job.data.fold))
        if is_trained(run, list(job.folders), job.data.fold):  # by another job, meanwhile
            return
        run.reopen()
        for folder in job.folders.values():
            if folder.is_marked_done:
                if damaged := folder.damage():
                    warn(f"{damaged} is damaged, so its fold is trained again.")
                folder.clear()
            stack.enter_context(folder.writing())
        if on_ranks and is_neural(job.data.config):
            on_ranks(job)
        else:
            _learn(job, hardware, threads)
    saved_work.note()
    for track, folder in job.folders.items():
        scores, seconds = folder.scores()[0], folder.record()["seconds"]
        say(f"  {track}, fold {job.data.fold}: AUC {auc(scores['label'], scores['score']):.3f} ({seconds:.0f} s)")


def _learn(job: FoldJob, hardware: Hardware, threads: int) -> None:
    with contextlib.ExitStack() as stack:
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        stack.enter_context(threadpool_limits(threads, "blas"))
        torch.set_num_threads(threads)
        if is_neural(job.data.config):
            from covidnet.training.network_fold import train_network

            train_network(job, hardware)
        else:
            from covidnet.training.estimator_fold import train_estimator

            train_estimator(job)
