"""Trains the folds that a study's run lacks, and finishes it."""

import contextlib
import itertools
from collections.abc import Mapping
from typing import Any

import torch

from covidnet.console import say, warn
from covidnet.errors import CovidnetError, command
from covidnet.hardware import Hardware, choose_hardware, explaining_gpu_errors, require_usable, share_cores
from covidnet.inference.edited_code import warn_of_edited_code
from covidnet.nn.chunks import recordings_per_batch
from covidnet.results.finishing import gather, is_outdated
from covidnet.runs.lifecycle import ALL_FOLDS, Selection
from covidnet.training.experiment import Experiment
from covidnet.training.folds import FoldTraining, Model, is_trained
from covidnet.training.idle_keys import warn_of_other_hardware
from covidnet.training.ranks import ranks
from covidnet.training.side_by_side import threads_per_fold
from covidnet.training.signals import is_requeued
from covidnet.training.study import Study


def train_study(study: Study, selection: Selection, overwrite: bool, allotted: Mapping[str, Any] | None = None) -> None:
    """`allotted` says that the cores were given for the selected folds alone. It may hold `trainer` keys, which win."""
    hardware = choose_hardware({**study.trainer, **(allotted or {})})
    with contextlib.ExitStack() as stack:
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        if any(network.config.trainer.get("deterministic") for network in study.networks):  # Lightning leaves it on
            stack.callback(torch.use_deterministic_algorithms, torch.are_deterministic_algorithms_enabled())
        stack.enter_context(explaining_gpu_errors())
        share_cores()
        is_leader, on_ranks = stack.enter_context(ranks(hardware, str(study.trainer.get("strategy", "auto"))))
        if not is_leader:
            return
        _check_hardware(study, hardware)
        study.check(overwrite, selection)
        if is_requeued() and not study.planned.difference():
            overwrite = False  # this job has replaced the old run already
        if not overwrite and study.planned.is_finished and not study.changes_for_the_audit():
            _leave_alone(study)
            return
        for experiment in study.experiments:
            stack.callback(experiment.cache.uses.close)
            experiment.reserve_features()
        was_finished = study.run.is_finished
        try:
            with study.held(overwrite, selection):
                for experiment in study.experiments:
                    sharing = len(_selected(experiment, ALL_FOLDS if allotted is None else selection))
                    threads = threads_per_fold(experiment.config, torch.get_num_threads(), sharing)
                    cross_validate(FoldTraining(experiment, hardware, threads, on_ranks), selection)
                study.finish()
        except CovidnetError:
            if overwrite and was_finished and selection != ALL_FOLDS and not study.run.is_finished:
                for experiment in study.experiments:  # its old folds may be back
                    gather(experiment.run)
                study.finish()
            raise


def cross_validate(training: FoldTraining, selection: Selection) -> None:
    experiment = training.experiment
    wanted = _selected(experiment, selection)
    waiting = [(tracks, fold) for tracks, fold in wanted if not is_trained(experiment.run, tracks, fold.number)]
    _tell_of_kept_folds(experiment, len(wanted) - len(waiting), len(wanted))
    if waiting:
        training.train(waiting)
    gather(experiment.run)


def _selected(experiment: Experiment, selection: Selection) -> list[Model]:
    """Selecting one track of a shared network selects them all."""
    models = itertools.product(experiment.track_groups, experiment.folds)
    return [(tracks, fold) for tracks, fold in models if any((own, fold.number) in selection for own in tracks)]


def _check_hardware(study: Study, hardware: Hardware) -> None:
    require_usable(hardware.device)
    warn_of_other_hardware(study.networks)
    for network in study.networks:
        asked = network.config.trainer.get("precision", "auto")
        if hardware.precision(asked) == "bf16-mixed" and str(asked).startswith("16"):
            warn("trainer.precision: float16 needs a GPU, so bf16-mixed is used instead.")
        if hardware.ranks > 1:
            recordings_per_batch(network.config.training, hardware.ranks)


def _tell_of_kept_folds(experiment: Experiment, kept: int, wanted: int) -> None:
    if kept:
        say(f"{experiment.config.name}: keeping {kept} of {wanted} folds, finished before.")
    consequence = "its finished folds do not show the change. To train them again, give --overwrite."
    warn_of_edited_code(experiment.run, experiment.config, experiment.run.fold_folders().values(), consequence)


def _leave_alone(study: Study) -> None:
    for experiment in study.experiments:
        count = len(_selected(experiment, Selection()))
        _tell_of_kept_folds(experiment, count, count)
    reported = study.run.metrics["notices"]
    for notice in study.planned.record["notices"]:
        if notice not in reported:
            warn(f"its report does not say this. {notice}")
    if is_outdated(study.run):
        again = command("covidnet", "report", study.run.path)
        say(f"Its figures are from an earlier covidnet, whose intervals could be too narrow. `{again}` corrects them.")
