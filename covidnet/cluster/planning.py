"""Cuts plans into tasks: each set of features once, a task for each config, track and fold, and a gathering."""

import math
from collections.abc import Sequence
from pathlib import Path

from covidnet.cluster.tasks import Task, require_room_for_fusion
from covidnet.config import Recipe
from covidnet.console import warn
from covidnet.corpus.loading import corpus_name
from covidnet.corpus.splits import FINAL, fold_title
from covidnet.errors import CovidnetError
from covidnet.features.examples import ALL_TRACKS
from covidnet.runs import Run
from covidnet.runs.sweep_folder import SweepFolder
from covidnet.targets import Label
from covidnet.training.plan import Plan
from covidnet.training.system_plan import SystemPlan

# What one task extracts: some minutes' work, so that its wait in the queue pays.
_RECORDINGS_PER_TASK = 5000
_SECONDS_PER_TASK = 4 * 3600
_MIN_RECORDINGS_PER_TASK = 500
_MOST_EXTRACTIONS = 50


def work_of(plans: Sequence[Plan], final: bool) -> list[Task]:
    """Returns the tasks that extract the plans' features, and then those that train their folds."""
    systems = {}
    for plan in plans:
        for system in plan.systems:
            name = f"{plan.run.name}/{system.config.name}" if isinstance(plan.config, Recipe) else plan.run.name
            systems[name] = system
    by_feature_set: dict[str, list[str]] = {}
    for name, system in systems.items():
        by_feature_set.setdefault(system.feature_set, []).append(name)
    tasks = []
    for names in by_feature_set.values():
        tasks += _extraction_tasks(names[0], [systems[name] for name in names])
    for name, system in systems.items():
        tasks += _training_tasks(name, system, final)
    return tasks


def fusing(plans: Sequence[Plan], folder: Path) -> Task:
    """Returns the task that gathers the runs, and fuses them if there are several with the same folds."""
    runs = [plan.run for plan in plans]
    first = plans[0].systems[0]
    fused = folder / f"fusion-{corpus_name(first.config.data.path)}" if len(runs) > 1 else None
    if any(plan.systems[0].folds != first.folds for plan in plans):
        warn("the configs differ in their corpus or folds, so they will not be fused.")
        fused = None
    if fused:
        require_room_for_fusion(Run(fused), runs)
    name = f"gather{' and fuse' if fused else ''}: {', '.join(run.name for run in runs)}"
    return Task("gather", [str(run.path) for run in runs], name, fused=str(fused or ""))


def summing_up(plans: Sequence[Plan], settings: Sequence[str], folder: Path, suffix: str) -> Task:
    """Returns the task that gathers a sweep's runs and writes its table."""
    first = plans[0].systems[0]
    for plan in plans:
        system = plan.systems[0]
        if _held_out_ids(system) != _held_out_ids(first) or _labels(system) != _labels(first):
            raise CovidnetError(
                f"{plan.run.name} has other samples, labels or folds than {plans[0].run.name}, so no setting could "
                "be chosen fold by fold. Submit such `data` keys one at a time; for several splits, set data.repeats."
            )
    sweep = SweepFolder(folder / f"sweep-{corpus_name(first.config.data.path)}{suffix}")
    sweep.require_room()
    runs = [str(plan.run.path) for plan in plans]
    return Task("gather", runs, f"gather: {sweep.path.name}", sweep=str(sweep.path), settings=list(settings))


def _held_out_ids(system: SystemPlan) -> list[tuple[list[str], list[str]]]:
    return [(fold.inner, fold.scored) for fold in system.folds]


def _labels(system: SystemPlan) -> dict[str, Label | None]:
    return {id: sample.label for id, sample in system.corpus.samples.items()}


def _extraction_tasks(name: str, systems: Sequence[SystemPlan]) -> list[Task]:
    first = systems[0]
    recordings = first.recordings
    seconds = sum(recording.seconds for recording in recordings)
    wanted = math.ceil(max(len(recordings) / _RECORDINGS_PER_TASK, seconds / _SECONDS_PER_TASK))
    count = max(1, min(wanted, len(recordings) // len(first.tracks) // _MIN_RECORDINGS_PER_TASK, _MOST_EXTRACTIONS))
    is_torch = hasattr(first.frontend, "to") and first.config.training.features != "live"
    return [
        Task(
            "extract",
            [str(system.run.path) for system in systems],
            f"{name}: features" + (f", part {part + 1} of {count}" if count > 1 else ""),
            wants_gpu=is_torch and _may_use_gpu(first),
            part=part,
            parts=count,
        )
        for part in range(count)
    ]


def _training_tasks(name: str, system: SystemPlan, final: bool) -> list[Task]:
    uses_devices = system.learner.uses_devices
    trainer = system.config.trainer if uses_devices else {}
    devices, nodes = trainer.get("devices", 1), trainer.get("num_nodes", 1)
    devices = len(devices) if isinstance(devices, list) else devices
    if not all(isinstance(count, int) and count > 0 for count in (devices, nodes)):
        raise CovidnetError("For `submit`, trainer.devices and trainer.num_nodes must be counts.")
    folds = list(range(len(system.folds)))
    if final:
        folds.append(FINAL)
    return [
        Task(
            "train",
            [str(system.run.path)],
            f"{name}: {ALL_TRACKS if len(tracks) > 1 else tracks[0]}, {fold_title(number)}",
            tracks[0],
            number,
            devices=devices,
            nodes=nodes,
            wants_gpu=uses_devices and _may_use_gpu(system),
            other_tracks=tracks[1:],
        )
        for tracks in system.track_groups
        for number in folds
    ]


def _may_use_gpu(system: SystemPlan) -> bool:
    return str(system.config.trainer.get("accelerator")).lower() != "cpu"
