"""`covidnet status`: where each task stands."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from covidnet.cluster.ledger import LOCAL, Entry, Ledger
from covidnet.cluster.tasks import Task
from covidnet.errors import CovidnetError
from covidnet.files import is_locked
from covidnet.runs import Run
from covidnet.runs.sweep_folder import SweepFolder

_EXTRACTED = "The features are in the cache."  # an earlier release's last line


def task_states(folder: str | Path) -> list[dict[str, Any]]:
    folder = Path(folder).expanduser().absolute()
    ledger = Ledger(folder.parent if Run(folder).exists else folder)
    entries = [entry for entry in ledger.entries.values() if not Run(folder).exists or _is_for(entry.task, folder)]
    entries = entries or [Entry(task) for path in (folder, *sorted(folder.glob("*/"))) for task in _folds_of(Run(path))]
    if not entries and Run(folder).is_evaluation:
        raise CovidnetError(f"{folder} is an evaluation, which has no jobs. See {Run(folder).report}.")
    if not entries:
        raise CovidnetError(f"{folder} holds no runs. Expected the --out of `covidnet submit` or `train`.")
    queued, states = ledger.queued(), []
    is_at_work = is_locked(ledger.lock_file)  # `submit --local` is
    for entry in entries:
        task, run, has_log = entry.task, Run(entry.task.runs[0]), Path(entry.log).is_file()
        lines = Path(entry.log).read_text("utf-8", errors="replace").splitlines() if has_log else []
        has_worked = task.last_line(is_done=True) in lines or _EXTRACTED in lines
        failure = task.last_line(is_done=False)
        ends = [number for number, line in enumerate(lines) if line == failure]
        lines, has_ended = (lines[: ends[-1]], True) if ends else (lines, has_worked)  # others of its job may follow
        is_under_way = is_at_work and entry.job == LOCAL and has_log and not has_ended
        if task.is_done or (task.kind == "extract" and task.name not in queued and has_worked):
            state = "done"
        elif task.name in queued:
            state = queued[task.name].replace("ending", "running")
        elif is_under_way or (task.kind == "train" and run.is_training(task.track, task.fold)):
            state = "running"
        elif entry.job and (has_log or entry.job != LOCAL):
            state = "failed"
        else:
            state = "waiting" if is_at_work and task.name in ledger.entries else "missing"
        last_lines = (lines[-8:] or ["No log: the job was cancelled before it started."]) if state == "failed" else []
        name = "gathering" if task.kind == "gather" else task.name.partition(":")[0]
        states.append(
            {
                "run": name,
                "task": task.name,
                "state": state,
                "job": entry.job,
                "log": entry.log,
                "last_lines": last_lines,
            }
        )
    return states


def finished_sweeps(folder: Path) -> list[SweepFolder]:
    tasks = [entry.task for entry in Ledger(folder.expanduser().absolute()).entries.values()]
    return [SweepFolder(Path(task.sweep)) for task in tasks if task.sweep and task.is_done]


def _is_for(task: Task, run: Path) -> bool:
    """A gathering counts for the first of its runs, and an extraction for all that share it."""
    return any(Path(own).is_relative_to(run) for own in (task.runs if task.kind == "extract" else task.runs[:1]))


def _folds_of(run: Run) -> Iterator[Task]:
    """Of a run that was not made by `submit`."""
    if run.exists:
        for name in run.member_names:
            yield from _folds_of(run.member(name))
        for track, fold in run.fold_folders():
            yield Task("train", [str(run.path)], f"{run.name}: {track}, fold {fold}", track, fold)
