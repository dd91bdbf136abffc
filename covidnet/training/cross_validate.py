"""Plans a run, launches the folds that it lacks, and gathers their scores."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import torch

from covidnet.console import say, warn
from covidnet.corpus.splits import FINAL
from covidnet.errors import CovidnetError, command
from covidnet.hardware import Hardware, choose_hardware, explaining_gpu_errors, share_cores
from covidnet.results.finishing import gather, is_outdated
from covidnet.runs import Run
from covidnet.runs.lifecycle import ALL_FOLDS, Selection
from covidnet.training.fold import fit_fold
from covidnet.training.forecast import announce_duration
from covidnet.training.launch.allocation import Allocation, Needs, allocate, threads_for
from covidnet.training.launch.launcher import launch
from covidnet.training.launch.ranks import joined_ranks
from covidnet.training.launch.signals import is_requeued
from covidnet.training.plan import Plan, make_plan
from covidnet.training.system_plan import SystemPlan, TracksAndFold
from covidnet.training.user_config import UserConfig


def cross_validate(
    user_config: UserConfig,
    out: str | Path | None,
    selection: Selection,
    overwrite: bool = False,
    owns_cores: bool = False,
    task_devices: Mapping[str, Any] | None = None,
    final: bool = False,
    when_scored: Callable[[Run], None] = lambda run: None,
) -> Run:
    """Trains the folds that a run lacks, and gives it its scores and metrics.

    `owns_cores` says that the cores were given for the selected folds alone, as a cluster job's are. `task_devices`
    are the `trainer` keys that a task's resources decide, whatever the config says. `final` adds the model that is
    fitted on all subjects. `when_scored` is called with a system's run, and then a recipe's, once this call has done
    its folds; that is where `covidnet.train` adds the audit and the report.
    """
    with _restoring_torch_state(), explaining_gpu_errors():
        plan = make_plan(user_config, user_config.run_at(out), starts_anew=overwrite and selection == ALL_FOLDS)
        hardware = choose_hardware({**plan.device_keys, **(task_devices or {})})
        share_cores()
        with joined_ranks(hardware) as is_first_rank:
            if not is_first_rank:  # it has helped with each fold by now
                return plan.run
            plan.check(overwrite, selection, hardware)
            if is_requeued() and not plan.destination.difference():
                overwrite = False  # this job has replaced the old run already
            is_done = not overwrite and plan.is_done
            if is_done:
                _announce_finished_run(plan)
                when_scored(plan.run)
                if not final or _has_final_models(plan):
                    return plan.run
            with (
                _features_reserved(plan),
                _finished_on_failure(plan, overwrite, selection, when_scored),
                plan.held(overwrite, selection),
            ):
                if not is_done and selection.fold != FINAL:
                    announce_duration({system: _untrained(system, selection) for system in plan.systems}, hardware)
                    for system in plan.systems:
                        _fit_missing_folds(system, selection, hardware, owns_cores)
                        gather(system.run)
                        when_scored(system.run)
                    plan.fuse()
                    when_scored(plan.run)
                if final:
                    for system in plan.systems:
                        _fit_final(system, Selection(selection.track, FINAL), hardware)
    return plan.run


def _has_final_models(plan: Plan) -> bool:
    return all(system.run.is_trained(system.run.tracks, FINAL) for system in plan.systems)


def _fit_missing_folds(system: SystemPlan, selection: Selection, hardware: Hardware, owns_cores: bool) -> None:
    selected = system.selected(selection)
    missing = _untrained(system, selection)
    _announce_kept_folds(system, len(selected) - len(missing), len(selected))
    _fit(system, missing, hardware, sharing=len(selected if owns_cores else system.selected(ALL_FOLDS)))


def _fit_final(system: SystemPlan, selection: Selection, hardware: Hardware) -> None:
    missing = _untrained(system, selection)
    if not all(system.run.is_trained(tracks, fold.number) for tracks, _ in missing for fold in system.folds):
        raise CovidnetError(
            f"{system.run.path} lacks some of the folds that its final model learns from. Submit again."
        )
    _fit(system, missing, hardware, sharing=len(system.selected(selection)))


def _untrained(system: SystemPlan, selection: Selection) -> list[TracksAndFold]:
    return [
        (tracks, fold) for tracks, fold in system.selected(selection) if not system.run.is_trained(tracks, fold.number)
    ]


def _fit(system: SystemPlan, missing: list[TracksAndFold], hardware: Hardware, sharing: int) -> None:
    if missing:
        folds = system.fold_plans(missing, hardware.device)
        needs = system.learner.needs(hardware, max(fold.feature_bytes for fold in folds))
        allocation = allocate(needs, len(folds), threads_for(needs, sharing))
        _announce_training(system, needs, allocation)
        launch(fit_fold, folds, allocation)


@contextlib.contextmanager
def _restoring_torch_state() -> Iterator[None]:
    threads = torch.get_num_threads()
    is_deterministic = torch.are_deterministic_algorithms_enabled()
    try:
        with torch.random.fork_rng([]):
            yield
    finally:
        torch.set_num_threads(threads)
        if torch.are_deterministic_algorithms_enabled() != is_deterministic:  # Lightning leaves it on
            torch.use_deterministic_algorithms(is_deterministic)


@contextlib.contextmanager
def _features_reserved(plan: Plan) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for system in plan.systems:
            stack.callback(system.cache.uses.close)
            system.reserve_features()
        yield


@contextlib.contextmanager
def _finished_on_failure(
    plan: Plan, overwrite: bool, selection: Selection, when_scored: Callable[[Run], None]
) -> Iterator[None]:
    """Finishes the run again from its old folds, if the selected ones could not be replaced."""
    replaces_some = overwrite and plan.run.is_finished and selection != ALL_FOLDS
    try:
        yield
    except CovidnetError:
        if replaces_some and not plan.run.is_finished:
            for system in plan.systems:
                gather(system.run)
            plan.fuse()
            when_scored(plan.run)
        raise


def _announce_training(system: SystemPlan, needs: Needs, allocation: Allocation) -> None:
    config = system.config
    threads = allocation.threads
    workers = len(allocation.workers)
    cores = torch.get_num_threads()
    facts = [needs.hardware.name, needs.precision]
    if not needs.hardware.has_ranks:
        facts.append(f"{threads} {'threads' if threads > 1 else 'thread'} for each fold")
    if workers > 1:
        facts.append(f"up to {workers} folds at once")
    rate = "" if config.data.features else f", at {config.audio.rate} Hz"
    say(f"Training {config.name} into {system.run.path} ({', '.join(filter(None, facts))}){rate}")
    is_slow_on_cores = needs.hardware.accelerator == "cpu" and not needs.is_brief
    if is_slow_on_cores and 2 * workers * threads <= cores and not config.resources.threads_per_fold:
        say(
            "A fold gets the same threads alone as beside the others, and so the same scores. "
            f"To use all cores, give resources.threads_per_fold={cores // workers}."
        )


def _announce_kept_folds(system: SystemPlan, kept: int, total: int) -> None:
    if kept:
        say(f"{system.config.name}: keeping {kept} of {total} folds, finished before.")


def _announce_finished_run(plan: Plan) -> None:
    for system in plan.systems:
        count = len(system.selected(ALL_FOLDS))
        _announce_kept_folds(system, count, count)
    reported = plan.run.metrics["notices"]
    for notice in plan.destination.record.notices:
        if notice not in reported:
            warn(f"its report does not say this. {notice}")
    if is_outdated(plan.run):
        again = command("covidnet", "report", plan.run.path)
        say(f"Its metrics are from an earlier covidnet, whose intervals could be too narrow. `{again}` corrects them.")
