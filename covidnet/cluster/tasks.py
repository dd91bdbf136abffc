"""The pieces that a study is cut into. Each reads all it needs from its run folders, so any can be repeated."""

import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from covidnet.config import Recipe
from covidnet.console import exit_on_error
from covidnet.errors import CovidnetError, examples
from covidnet.resources import tune_process
from covidnet.runs import Run

EXTRACTED = "The features are in the cache."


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
    other_tracks: Sequence[str] = ()  # that share its network

    @property
    def is_done(self) -> bool:
        runs = [Run(path) for path in self.runs]
        if self.kind == "gather":
            fused = Run(self.fused)
            is_fused = not self.fused or (fused.is_finished and len(fused.record()["members"]) == len(runs))
            return is_fused and all(run.is_finished for run in runs)
        if self.kind == "train":
            return all(runs[0].fold(track, self.fold).is_intact for track in (self.track, *self.other_tracks))
        return runs[0].exists and all(folder.is_marked_done for folder in runs[0].fold_folders().values())


def require_room_for_fusion(fused: Run, runs: list[Run]) -> None:
    """A study replaces its own earlier fusion, of the same runs or fewer, and nothing else."""
    if not fused.is_ours:
        fused.outputs.require_room([*fused.usual_files(), fused.rules_file])
    elif not set(fused.record().get("members", "?")) <= {run.name for run in runs}:
        raise CovidnetError(f"{fused.path} is not a fusion of these runs. Choose another --out, or move it away.")


def perform(task: Task) -> None:
    """Ends as the command line does, so that a job's log shows a user's mistake without a traceback."""
    tune_process()
    with exit_on_error():
        {"extract": _extract, "train": _train, "gather": _gather}[task.kind](task)


def _extract(task: Task) -> None:
    from covidnet.features.dataset import Dataset
    from covidnet.hardware import choose_device, explaining_gpu_errors, share_cores
    from covidnet.training.signals import resumable

    (config,) = Run(task.runs[0]).config().systems
    share_cores()
    with resumable(), explaining_gpu_errors():
        dataset, device = Dataset(config), choose_device(config.trainer.get("accelerator", "auto"))
        dataset.examples(list(dataset.tracks), device)
    print(EXTRACTED)


def _train(task: Task) -> None:
    from covidnet.runs.lifecycle import Selection
    from covidnet.training.cross_validation import train_study
    from covidnet.training.signals import resumable
    from covidnet.training.study import Study

    run = Run(task.runs[0])
    with resumable():
        train_study(Study(run.config_file, None, run.path, ()), Selection(task.track, task.fold), False, {})


def _gather(task: Task) -> None:
    from covidnet.results.finishing import gather
    from covidnet.results.fusing import fuse_into, fuse_members

    runs = [Run(path) for path in task.runs]
    for run in runs:
        config = run.config()
        for system in [run.member(own.name) for own in config.systems] if isinstance(config, Recipe) else [run]:
            if not system.is_finished:
                gather(system)
        if isinstance(config, Recipe):
            fuse_members(run, config)
    if unfinished := [run.name for run in runs if not run.is_finished]:
        raise CovidnetError(f"Folds of {examples(unfinished)} are missing. `covidnet status` names them; submit again.")
    if task.fused:
        require_room_for_fusion(Run(task.fused), runs)
        fuse_into(runs, task.fused, overwrite=True)
    print(f"Finished: {', '.join(Path(path).name for path in (*task.runs, task.fused) if path)}")


if __name__ == "__main__":
    perform(Task(**json.loads(sys.argv[1])))
