"""The pieces that `submit` cuts its work into. Each reads all it needs from its run folders, so any can be repeated."""

import sys
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from covidnet.config import Recipe
from covidnet.console import exit_on_error, say
from covidnet.corpus.splits import FINAL
from covidnet.errors import CovidnetError, GpuIsFull, examples
from covidnet.resources import is_first_rank, tune_process
from covidnet.results.finishing import gather
from covidnet.results.reporting import complete_with_members, is_complete
from covidnet.runs import Run
from covidnet.runs.reading import earlier_reading
from covidnet.runs.sweep_folder import SweepFolder
from covidnet.text import printable
from covidnet.training.launch.signals import resumable

STAGES = ("extract", "train", "final", "gather")


@dataclass(frozen=True)
class Task:
    kind: Literal["extract", "train", "gather"]
    runs: list[str]
    name: str
    track: str = ""
    fold: int = 0
    fused: str = ""  # for the gathering: where the fusion of all runs goes
    devices: int = 1
    nodes: int = 1
    wants_gpu: bool = False
    other_tracks: Sequence[str] = ()  # the further tracks that share its network
    part: int = 0  # for an extraction: which of its parts this is
    parts: int = 1
    sweep: str = ""  # for the gathering: where a sweep's table goes
    settings: Sequence[str] = ()  # for the gathering: the setting of each of a sweep's runs

    @property
    def stage(self) -> str:
        return "final" if self.fold == FINAL else self.kind

    @property
    def is_done(self) -> bool:
        runs = [Run(path) for path in self.runs]
        if self.sweep:
            return SweepFolder(Path(self.sweep)).sums_up(runs) and all(map(is_complete, runs))
        if self.kind == "gather":
            fused = Run(self.fused)
            is_fused = not self.fused or (is_complete(fused) and len(fused.member_names) == len(runs))
            return is_fused and all(map(is_complete, runs))
        if self.kind == "train":
            return runs[0].is_trained((self.track, *self.other_tracks), self.fold)
        return all(run.exists and all(fold.is_marked_done for fold in run.fold_folders().values()) for run in runs)

    @property
    def trainer(self) -> dict[str, Any]:
        """Returns the `trainer` keys that the task's resources decide, whatever the config says."""
        return {"devices": self.devices} | ({} if self.wants_gpu else {"accelerator": "cpu"})

    def last_line(self, is_done: bool) -> str:
        """Returns the line that the task writes into its log when it ends."""
        return printable(f"{'Done' if is_done else 'Failed'}: {self.name}")


def require_room_for_fusion(fused: Run, runs: list[Run]) -> None:
    """Refuses the folder unless it is free, or holds an earlier fusion of the same runs or fewer."""
    if not fused.is_ours:
        fused.outputs.require_room([*fused.usual_files(), fused.rules_file])
    elif not fused.is_fusion or not set(fused.member_names) <= {run.name for run in runs}:
        raise CovidnetError(f"{fused.path} is not a fusion of these runs. Choose another --out, or move it away.")


def perform(tasks: Sequence[Task]) -> None:
    """Does a job's tasks. It ends as the command line does, so its log shows a user's mistake with no traceback."""
    tune_process()
    has_failed = False
    with exit_on_error(), resumable():
        for task in tasks:
            if len(tasks) > 1 and task.kind == "train" and task.is_done:  # before the job was requeued
                continue
            if not attempt(task):
                has_failed = True
            if has_failed and task.devices * task.nodes > 1:  # the other ranks may be waiting for this one
                break
    if has_failed:
        sys.exit(2)


def attempt(task: Task, is_crowded: bool = False) -> bool:
    """Does a task, and returns whether it worked. A task that fails says why, and does not stop the others."""
    is_done = False
    try:
        do_task(task)
        is_done = True
    except (CovidnetError, OSError) as error:
        if is_crowded and isinstance(error, GpuIsFull):
            raise
        say(f"Error: {error}")
    except Exception:
        traceback.print_exc()
    if is_first_rank():
        say(task.last_line(is_done))
    return is_done


def do_task(task: Task) -> None:
    {"extract": _extract, "train": _train, "gather": _gather}[task.kind](task)


def _extract(task: Task) -> None:
    from covidnet.features.cache import Part
    from covidnet.features.dataset import Dataset
    from covidnet.hardware import choose_device, explaining_gpu_errors, share_cores

    run = Run(task.runs[0])
    (config,) = run.config().systems
    share_cores()
    with explaining_gpu_errors():
        device = choose_device((config.trainer | task.trainer).get("accelerator", "auto"))
        Dataset(config, earlier=earlier_reading(run)).extract(Part(task.part, task.parts), device)


def _train(task: Task) -> None:
    from covidnet.runs.lifecycle import Selection
    from covidnet.training.cross_validate import cross_validate
    from covidnet.training.user_config import read_user_config

    run = Run(task.runs[0])
    selection = Selection(task.track, task.fold)
    config = read_user_config(run.config_file, None, ())
    cross_validate(config, run.path, selection, owns_cores=True, task_devices=task.trainer, final=task.fold == FINAL)


def _gather(task: Task) -> None:
    from covidnet.results.fusing import fuse_into, fuse_members

    runs = [Run(path) for path in task.runs]
    for run in runs:
        config = run.config()
        systems = [run.member(member.name) for member in config.systems] if isinstance(config, Recipe) else [run]
        for system in systems:
            if not system.is_finished:
                gather(system)
        if isinstance(config, Recipe):
            fuse_members(run, config)
        complete_with_members(run)
    if unfinished := [run.name for run in runs if not run.is_finished]:
        raise CovidnetError(f"Folds of {examples(unfinished)} are missing. `covidnet status` names them; submit again.")
    if task.sweep:
        _summarise_sweep(runs, task.settings, SweepFolder(Path(task.sweep)))
    if task.fused:
        require_room_for_fusion(Run(task.fused), runs)
        fuse_into(runs, task.fused, overwrite=True)
    print(f"Finished: {', '.join(Path(path).name for path in (*task.runs, task.fused, task.sweep) if path)}")


def _summarise_sweep(runs: Sequence[Run], settings: Sequence[str], folder: SweepFolder) -> None:
    """Writes a sweep's table and page. `settings` has one for each run; runs that share one differ in their seed."""
    from covidnet.analysis.alignment import SystemScores
    from covidnet.analysis.sweep import SHARE_KEY, sweep_metrics
    from covidnet.report.sweep import sweep_csv, sweep_page

    grouped: dict[str, list[Run]] = {}
    for run, setting in zip(runs, settings, strict=True):
        grouped.setdefault(setting, []).append(run)
    scores = {
        name: [SystemScores(run.name, run.scores, run.inner_scores) for run in group] for name, group in grouped.items()
    }
    sizes = {name: _subjects_fitted(group[0]) for name, group in grouped.items()}
    record: dict[str, Any] = {
        "tracks": sweep_metrics(scores, sizes if SHARE_KEY in " ".join(grouped) else None),
        "settings": {
            name: {"runs": [run.name for run in group], "verdict": group[0].metrics.get("audit", {}).get("verdict", [])}
            for name, group in grouped.items()
        },
        "notices": list(dict.fromkeys(notice for run in runs for notice in run.metrics["notices"])),
    }
    folder.write(runs, record, sweep_csv(record["tracks"]), sweep_page(folder.path.name, record))


def _subjects_fitted(run: Run) -> int:
    """Returns the mean number of subjects that a fold is fitted on, with the inner split's if all systems refit."""
    samples = run.samples()
    assert samples is not None
    refits = all(config.fitting.refit or config.training.refit for config in run.trained_configs())
    counts = []
    for fold in run.folds():
        fitted = fold.fit + fold.inner if refits else fold.fit
        counts.append(samples["subject"][samples.index.isin(fitted)].nunique())
    return round(sum(counts) / len(counts))
