"""The pieces that a study is cut into. Each reads all it needs from its run folders, so any can be repeated."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from covidnet.config import Recipe
from covidnet.console import exit_on_error
from covidnet.errors import CovidnetError, examples
from covidnet.resources import tune_process
from covidnet.runs import Run
from covidnet.runs.sweep_folder import SweepFolder
from covidnet.training.signals import resumable

EXTRACTED = "The features are in the cache."
STAGES = ("extract", "train", "gather")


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
    part: int = 0  # of an extraction's parts
    parts: int = 1
    sweep: str = ""  # for the gathering: where a sweep's table goes
    settings: Sequence[str] = ()  # of each of a sweep's runs

    @property
    def is_done(self) -> bool:
        runs = [Run(path) for path in self.runs]
        if self.sweep:
            return SweepFolder(Path(self.sweep)).sums_up(runs)
        if self.kind == "gather":
            fused = Run(self.fused)
            is_fused = not self.fused or (fused.is_finished and len(fused.record()["members"]) == len(runs))
            return is_fused and all(run.is_finished for run in runs)
        if self.kind == "train":
            return all(runs[0].fold(track, self.fold).is_intact for track in (self.track, *self.other_tracks))
        return all(run.exists and all(own.is_marked_done for own in run.fold_folders().values()) for run in runs)

    @property
    def trainer(self) -> dict[str, Any]:
        """The keys that its resources decide, whatever the config says."""
        return {"devices": self.devices} | ({} if self.wants_gpu else {"accelerator": "cpu"})


def require_room_for_fusion(fused: Run, runs: list[Run]) -> None:
    """A study replaces its own earlier fusion, of the same runs or fewer, and nothing else."""
    if not fused.is_ours:
        fused.outputs.require_room([*fused.usual_files(), fused.rules_file])
    elif not set(fused.record().get("members", "?")) <= {run.name for run in runs}:
        raise CovidnetError(f"{fused.path} is not a fusion of these runs. Choose another --out, or move it away.")


def perform(task: Task) -> None:
    """Ends as the command line does, so that a job's log shows a user's mistake without a traceback."""
    tune_process()
    with exit_on_error(), resumable():
        do_task(task)


def do_task(task: Task) -> None:
    {"extract": _extract, "train": _train, "gather": _gather}[task.kind](task)


def _extract(task: Task) -> None:
    from covidnet.features.cache import Share
    from covidnet.features.dataset import Dataset
    from covidnet.hardware import choose_device, explaining_gpu_errors, share_cores

    (config,) = Run(task.runs[0]).config().systems
    share_cores()
    with explaining_gpu_errors():
        device = choose_device((config.trainer | task.trainer).get("accelerator", "auto"))
        Dataset(config).extract(Share(task.part, task.parts), device)
    print(EXTRACTED)


def _train(task: Task) -> None:
    from covidnet.runs.lifecycle import Selection
    from covidnet.training.cross_validation import train_study
    from covidnet.training.study import Study

    run = Run(task.runs[0])
    study = Study(run.config_file, None, run.path, ())
    train_study(study, Selection(task.track, task.fold), overwrite=False, allotted=task.trainer)


def _gather(task: Task) -> None:
    from covidnet.results.finishing import gather
    from covidnet.results.fusing import fuse_into, fuse_members
    from covidnet.results.sweeping import sum_up_sweep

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
    if task.sweep:
        sum_up_sweep(runs, task.settings, SweepFolder(Path(task.sweep)))
    if task.fused:
        require_room_for_fusion(Run(task.fused), runs)
        fuse_into(runs, task.fused, overwrite=True)
    print(f"Finished: {', '.join(Path(path).name for path in (*task.runs, task.fused, task.sweep) if path)}")
