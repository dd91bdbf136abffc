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


def run_locally(tasks: Sequence[Task], plans: Sequence[Plan], site: Site, ledger: Ledger) -> None:
    """Does the tasks, stage by stage. The ledger is written once; after that a task's log shows its state."""
    logs = [ledger.folder / f"{file_name(task.name)[:60]}_{uuid.uuid4().hex[:8]}.log" for task in tasks]
    entries = [Entry(task, LOCAL, str(log)) for task, log in zip(tasks, logs, strict=True)]
    ledger.note(*entries)
    systems = {str(system.run.path): system for plan in plans for system in plan.systems}
    failed = []
    with progress("Tasks", len(tasks)) as advance:

        def report(entry: Entry, is_done: bool) -> None:
            say(f"  {'done' if is_done else 'failed'}: {entry.task.name}")
            if not is_done:
                failed.append(entry)
            advance(1)

        for stage in STAGES:
            in_stage = [entry for entry in entries if entry.task.stage == stage]
            for needs, threads, group in _group_by_needs(in_stage, systems, report):
                allocation = allocate(needs, len(group), site.cpus or threads, is_isolated=True)
                launch(_do_with_log, group, allocation, report)
    if failed:
        raise CovidnetError(
            f"{len(failed)} of {len(tasks)} tasks failed. "
            f"`{command('covidnet', 'status', ledger.folder.parent)}` shows why."
        )


def _group_by_needs(
    entries: Sequence[Entry], systems: dict[str, SystemPlan], report: Callable[[Entry, bool], None]
) -> list[tuple[Needs, int, list[Entry]]]:
    """Groups the tasks that can share workers, with their needs and threads. Tasks that need too much fail here."""
    by_run: dict[str, list[Entry]] = {}
    for entry in entries:
        by_run.setdefault(entry.task.runs[0], []).append(entry)
    groups: dict[str, tuple[Needs, int, list[Entry]]] = {}
    for run, run_entries in by_run.items():
        try:
            needs, threads = _needs_and_threads(run_entries[0].task, systems.get(run) or next(iter(systems.values())))
        except CovidnetError as error:
            for entry in run_entries:
                write_whole(Path(entry.log), f"Error: {error}\n{entry.task.last_line(is_done=False)}\n")
                report(entry, False)
            continue
        user_settings = needs.config.resources.parallel_folds, "devices" in needs.config.trainer
        key = str((needs.hardware, needs.feature_bytes, threads, user_settings))
        groups.setdefault(key, (needs, threads, []))[2].extend(run_entries)
    return list(groups.values())


def _needs_and_threads(task: Task, system: SystemPlan) -> tuple[Needs, int]:
    config = system.config
    feature_bytes = config.resources.resident_features_mb * 2**20
    # Without a GPU, a list in trainer.devices only says how many, as it does for SLURM.
    keys = config.trainer if task.wants_gpu and torch.cuda.device_count() else config.trainer | task.trainer
    if task.kind == "train":
        needs = system.learner.needs(choose_hardware(keys) if system.learner.uses_devices else CPU, feature_bytes)
        selection = Selection(fold=FINAL) if task.fold == FINAL else ALL_FOLDS
        return needs, threads_for(needs, len(system.selected(selection)))
    hardware = choose_hardware(keys) if task.wants_gpu else CPU
    # As in `train`, the features get all cores, however many folds are to be trained at once.
    config = config.model_copy(update={"resources": config.resources.model_copy(update={"parallel_folds": None})})
    return Needs(replace(hardware, devices=hardware.devices[:1], nodes=1), feature_bytes, config), usable_cores()


def _do_with_log(entry: Entry, allocation: Allocation) -> bool:
    """Does a task in a worker, and returns whether it worked.

    If the GPU is full and there are other workers, the error goes to the launcher, which goes on with fewer.
    """
    with _redirect_output(Path(entry.log)):
        return attempt(entry.task, is_crowded=len(allocation.workers) > 1)


@contextlib.contextmanager
def _redirect_output(log: Path) -> Iterator[None]:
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
