"""Does the tasks on this machine, with `train`'s launcher and its rule for threads and workers."""

import contextlib
import os
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import torch

from covidnet.cluster.ledger import LOCAL, Entry, Ledger
from covidnet.cluster.site import Site
from covidnet.cluster.tasks import STAGES, Task, attempt
from covidnet.console import logging_to, progress, say
from covidnet.corpus.splits import FINAL
from covidnet.errors import CovidnetError, command
from covidnet.files import write_whole, writing_to
from covidnet.hardware import CPU, choose_hardware
from covidnet.runs.lifecycle import ALL_FOLDS, Selection
from covidnet.text import file_name
from covidnet.training.launch.allocation import Allocation, Needs, allocate, threads_for, usable_cores
from covidnet.training.launch.launcher import launch
from covidnet.training.plan import Plan
from covidnet.training.system_plan import SystemPlan


def run_here(tasks: Sequence[Task], plans: Sequence[Plan], site: Site, ledger: Ledger) -> None:
    """The ledger is written once. From then on it is a task's log that tells how far it is."""
    logs = [ledger.folder / f"{file_name(task.name)[:60]}_{uuid.uuid4().hex[:8]}.log" for task in tasks]
    entries = [Entry(task, LOCAL, str(log)) for task, log in zip(tasks, logs, strict=True)]
    ledger.note(*entries)
    systems, failed = {str(system.run.path): system for plan in plans for system in plan.systems}, []
    with progress("Tasks", len(tasks)) as advance:

        def tell(entry: Entry, is_done: bool) -> None:
            say(f"  {'done' if is_done else 'failed'}: {entry.task.name}")
            failed.append(not is_done)
            advance(1)

        for stage in STAGES:
            for needs, threads, alike in _groups([own for own in entries if own.task.stage == stage], systems, tell):
                launch(_do_with_log, alike, allocate(needs, len(alike), site.cpus or threads, is_isolated=True), tell)
    if any(failed):
        raise CovidnetError(
            f"{sum(failed)} of {len(tasks)} tasks failed. "
            f"`{command('covidnet', 'status', ledger.folder.parent)}` shows why."
        )


def _groups(
    stage: Sequence[Entry], systems: dict[str, SystemPlan], tell: Callable[[Entry, bool], None]
) -> list[tuple[Needs, int, list[Entry]]]:
    """The tasks that can share workers, with their needs and their threads. Those that need too much fail here."""
    by_run: dict[str, list[Entry]] = {}
    for entry in stage:
        by_run.setdefault(entry.task.runs[0], []).append(entry)
    groups: dict[str, tuple[Needs, int, list[Entry]]] = {}
    for run, own in by_run.items():
        try:
            needs, threads = _needs(own[0].task, systems.get(run) or next(iter(systems.values())))
        except CovidnetError as error:
            for entry in own:
                write_whole(Path(entry.log), f"Error: {error}\n{entry.task.last_line(is_done=False)}\n")
                tell(entry, False)
            continue
        wishes = needs.config.resources.parallel_folds, "devices" in needs.config.trainer
        key = str((needs.hardware, needs.feature_bytes, threads, wishes))
        groups.setdefault(key, (needs, threads, []))[2].extend(own)
    return list(groups.values())


def _needs(task: Task, system: SystemPlan) -> tuple[Needs, int]:
    config, feature_bytes = system.config, system.config.resources.resident_features_mb * 2**20
    # Without a GPU, a list in trainer.devices only says how many, as it does for SLURM.
    keys = config.trainer if task.wants_gpu and torch.cuda.device_count() else config.trainer | task.trainer
    if task.kind == "train":
        needs = system.learner.needs(choose_hardware(keys) if system.learner.uses_devices else CPU, feature_bytes)
        return needs, threads_for(
            needs, len(system.selected(Selection(fold=FINAL) if task.fold == FINAL else ALL_FOLDS))
        )
    hardware = choose_hardware(keys) if task.wants_gpu else CPU
    # As in `train`, the features get all cores, however many folds are to be trained at once.
    config = config.model_copy(update={"resources": config.resources.model_copy(update={"parallel_folds": None})})
    return Needs(replace(hardware, devices=hardware.devices[:1], nodes=1), feature_bytes, config), usable_cores()


def _do_with_log(entry: Entry, allocation: Allocation) -> bool:
    """In a worker. Beside others, a full GPU is left to the launcher, which goes on with fewer."""
    with _output_into(Path(entry.log)):
        return attempt(entry.task, is_crowded=len(allocation.workers) > 1)


@contextlib.contextmanager
def _output_into(log: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with writing_to(log):
            file = stack.enter_context(log.open("a", buffering=1, encoding="utf-8", errors="backslashreplace"))
        for descriptor in (1, 2):  # for libraries and child processes
            before = os.dup(descriptor)
            stack.callback(os.close, before)
            stack.callback(os.dup2, before, descriptor)
            os.dup2(file.fileno(), descriptor)
        stack.enter_context(contextlib.redirect_stdout(file))
        stack.enter_context(contextlib.redirect_stderr(file))
        stack.enter_context(logging_to(sys.stderr))
        yield
