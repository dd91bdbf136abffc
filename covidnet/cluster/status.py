"""`covidnet status`: where each piece of a study stands."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from covidnet.cluster.ledger import LOCAL, Entry, Ledger
from covidnet.cluster.tasks import EXTRACTED, Task
from covidnet.errors import CovidnetError
from covidnet.files import is_locked
from covidnet.runs import Run


def task_states(folder: str | Path) -> list[dict[str, Any]]:
    folder = Path(folder).expanduser().absolute()
    ledger = Ledger(folder.parent if Run(folder).exists else folder)
    entries = [
        e for e in ledger.entries.values() if not Run(folder).exists or Path(e.task.runs[0]).is_relative_to(folder)
    ]
    entries = entries or [Entry(task) for path in (folder, *sorted(folder.glob("*/"))) for task in _folds_of(Run(path))]
    if not entries and Run(folder).is_evaluation:
        raise CovidnetError(f"{folder} is an evaluation, which has no jobs. See {Run(folder).report}.")
    if not entries:
        raise CovidnetError(f"{folder} holds no runs. Expected the --out of `covidnet submit` or `train`.")
    queued, states = ledger.queued(), []
    started_here = [entry for entry in ledger.entries.values() if entry.job == LOCAL]
    under_way = started_here[-1] if started_here and is_locked(ledger.lock_file) else None
    for entry in entries:
        task, run = entry.task, Run(entry.task.runs[0])
        lines = Path(entry.log).read_text(errors="replace").splitlines() if Path(entry.log).is_file() else []
        if task.is_done or (task.kind == "extract" and task.name not in queued and EXTRACTED in lines):
            state = "done"
        elif task.name in queued:
            state = queued[task.name].replace("ending", "running")
        elif entry is under_way or (task.kind == "train" and run.is_training(task.track, task.fold)):
            state = "running"
        else:
            state = "failed" if entry.job else "missing"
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


def _folds_of(run: Run) -> Iterator[Task]:
    """Of a run that was not made by `submit`."""
    if run.exists:
        for name in run.record().get("members", ()):
            yield from _folds_of(run.member(name))
        for track, fold in run.fold_folders():
            yield Task("train", [str(run.path)], f"{run.name}: {track}, fold {fold}", track, fold)
