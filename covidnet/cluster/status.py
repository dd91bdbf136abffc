"""Works out the state of each task, for `covidnet status`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from covidnet.cluster.ledger import LOCAL, Entry, Ledger
from covidnet.cluster.tasks import Task
from covidnet.errors import CovidnetError
from covidnet.files import is_locked
from covidnet.runs import Run
from covidnet.runs.sweep_folder import SweepFolder

_OLD_EXTRACTION_END = "The features are in the cache."  # the last line of an extraction, in an earlier release's logs


def task_states(folder: str | Path) -> list[dict[str, Any]]:
    folder = Path(folder).expanduser().absolute()
    ledger = Ledger(folder.parent if Run(folder).exists else folder)
    entries = [
        entry for entry in ledger.entries.values() if not Run(folder).exists or _belongs_to_run(entry.task, folder)
    ]
    if not entries:
        for path in (folder, *sorted(folder.glob("*/"))):
            entries += map(Entry, _fold_tasks(Run(path)))
    if not entries and Run(folder).is_evaluation:
        raise CovidnetError(f"{folder} is an evaluation, which has no jobs. See {Run(folder).report}.")
    if not entries:
        raise CovidnetError(f"{folder} holds no runs. Expected the --out of `covidnet submit` or `train`.")
    queued = ledger.queued()
    states = []
    is_submitting = is_locked(ledger.lock_file)  # `submit --local` holds it until its tasks have ended
    for entry in entries:
        task = entry.task
        run = Run(task.runs[0])
        has_log = Path(entry.log).is_file()
        lines = Path(entry.log).read_text("utf-8", errors="replace").splitlines() if has_log else []
        has_succeeded = task.last_line(is_done=True) in lines or _OLD_EXTRACTION_END in lines
        failure = task.last_line(is_done=False)
        ends = [number for number, line in enumerate(lines) if line == failure]
        if ends:
            lines = lines[: ends[-1]]  # other tasks of its job may follow
        has_ended = has_succeeded or bool(ends)
        is_under_way = is_submitting and entry.job == LOCAL and has_log and not has_ended
        if task.is_done or (task.kind == "extract" and task.name not in queued and has_succeeded):
            state = "done"
        elif task.name in queued:
            state = queued[task.name].replace("ending", "running")
        elif is_under_way or (task.kind == "train" and run.is_training(task.track, task.fold)):
            state = "running"
        elif entry.job and (has_log or entry.job != LOCAL):
            state = "failed"
        else:
            state = "waiting" if is_submitting and task.name in ledger.entries else "missing"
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


def _belongs_to_run(task: Task, run: Path) -> bool:
    """Tells whether a task is this run's. A gathering counts for its first run, an extraction for all its runs."""
    paths = task.runs if task.kind == "extract" else task.runs[:1]
    return any(Path(path).is_relative_to(run) for path in paths)


def _fold_tasks(run: Run) -> Iterator[Task]:
    """Yields a task for each fold of a run that was not made by `submit`."""
    if run.exists:
        for name in run.member_names:
            yield from _fold_tasks(run.member(name))
        for track, fold in run.fold_folders():
            yield Task("train", [str(run.path)], f"{run.name}: {track}, fold {fold}", track, fold)
