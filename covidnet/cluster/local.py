"""Does a study's tasks on this machine, side by side on its cores or GPUs."""

import contextlib
import os
import sys
import traceback
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import torch

from covidnet.cluster.ledger import LOCAL, Entry, Ledger
from covidnet.cluster.site import Site
from covidnet.cluster.tasks import STAGES, Task, do_task
from covidnet.console import logging_to, progress, say
from covidnet.errors import CovidnetError, command
from covidnet.files import writing_to
from covidnet.hardware import GpuIsFull
from covidnet.resources import allowed_cores
from covidnet.text import file_name
from covidnet.training.side_by_side import choose_workers, gpus_for_folds, threads_per_fold, with_fewer_if_crowded
from covidnet.training.study import Study
from covidnet.training.workers import Workers, started


def run_here(tasks: Sequence[Task], studies: Sequence[Study], site: Site, ledger: Ledger) -> None:
    ledger.note(*(Entry(task) for task in tasks))
    outcomes: dict[str, bool] = {}
    for kind in STAGES:
        if stage := [task for task in tasks if task.kind == kind]:
            with_fewer_if_crowded(_workers(stage, studies, site), partial(_do_stage, stage, ledger, outcomes))
    if failed := list(outcomes.values()).count(False):
        raise CovidnetError(
            f"{failed} of {len(tasks)} tasks failed. `{command('covidnet', 'status', ledger.folder.parent)}` shows why."
        )


def _workers(stage: Sequence[Task], studies: Sequence[Study], site: Site) -> Workers:
    experiments = [experiment for study in studies for experiment in study.experiments]
    config = next((network for study in studies for network in study.networks), experiments[0]).config
    cores, width = min(allowed_cores(), torch.get_num_threads()), max(task.devices for task in stage)
    threads, gpus = max(1, cores // len(stage)), []
    if stage[0].kind == "train":
        folds = sum(len(own.track_groups) * len(own.folds) for own in experiments)
        threads = width * threads_per_fold(config, max(1, cores // width), folds)
    if any(task.wants_gpu for task in stage) and torch.cuda.device_count():
        named = config.trainer.get("devices")
        gpus = gpus_for_folds(named if isinstance(named, list) else None)
    feature_bytes = config.resources.resident_features_mb * 2**20
    asked = config.resources.parallel_folds
    return choose_workers(len(stage), asked, site.cpus or threads, cores, feature_bytes, gpus, width)


def _do_stage(stage: Sequence[Task], ledger: Ledger, outcomes: dict[str, bool], workers: Workers) -> None:
    def begin(task: Task) -> tuple[Task, Path, bool]:
        log = ledger.folder / f"{file_name(task.name)[:60]}_{uuid.uuid4().hex[:8]}.log"
        ledger.note(Entry(task, LOCAL, str(log), is_under_way=True))
        return task, log, len(workers) == 1

    def end(advance: Callable[[float], None], result: tuple[Task, Path, bool]) -> None:
        task, log, outcomes[task.name] = result
        ledger.note(Entry(task, LOCAL, str(log)))
        say(f"  {'done' if outcomes[task.name] else 'failed'}: {task.name}")
        advance(1)

    waiting = [task for task in stage if task.name not in outcomes]
    with started(workers) as pool, progress("Tasks", len(waiting)) as advance:
        pool.do(_do_with_log, [partial(begin, task) for task in waiting], partial(end, advance))


def _do_with_log(task: Task, log: Path, is_alone: bool) -> tuple[Task, Path, bool]:
    """In a worker. A task that fails does not stop the others."""
    with _output_into(log):
        try:
            do_task(task)
        except (CovidnetError, OSError) as error:
            if isinstance(error, GpuIsFull) and not is_alone:
                raise
            say(f"Error: {error}")
        except Exception:
            traceback.print_exc()
        else:
            return task, log, True
    return task, log, False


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
