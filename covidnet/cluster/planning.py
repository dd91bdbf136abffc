"""Cuts studies into tasks: each set of features once, a task for each config, track and fold, and a gathering."""

import math
from collections.abc import Sequence
from pathlib import Path

from covidnet.cluster.tasks import Task, require_room_for_fusion
from covidnet.console import warn
from covidnet.data.loading import corpus_name
from covidnet.errors import CovidnetError
from covidnet.features.components import is_neural
from covidnet.features.examples import ALL_TRACKS
from covidnet.runs import Run
from covidnet.runs.sweep_folder import SweepFolder
from covidnet.training.experiment import Experiment
from covidnet.training.study import Study

# What one task extracts: some minutes' work, so that its wait in the queue pays.
_RECORDINGS_A_TASK, _SECONDS_A_TASK = 5000, 4 * 3600
_RECORDINGS_WORTH_A_TASK = 500
_MOST_EXTRACTIONS = 50


def work_of(studies: Sequence[Study]) -> list[Task]:
    named = {
        f"{study.run.name}/{experiment.config.name}" if study.recipe else study.run.name: experiment
        for study in studies
        for experiment in study.experiments
    }
    sharing: dict[str, list[str]] = {}
    for name, experiment in named.items():
        sharing.setdefault(experiment.feature_set, []).append(name)
    tasks = [task for names in sharing.values() for task in _extractions(names[0], [named[name] for name in names])]
    return tasks + [task for name, experiment in named.items() for task in _trainings(name, experiment)]


def fusing(studies: Sequence[Study], folder: Path) -> Task:
    runs, first = [study.run for study in studies], studies[0].experiments[0]
    fused = folder / f"fusion-{corpus_name(first.config.data.path)}" if len(runs) > 1 else None
    if any(study.experiments[0].folds != first.folds for study in studies):
        warn("the configs differ in their corpus or folds, so they will not be fused.")
        fused = None
    if fused:
        require_room_for_fusion(Run(fused), runs)
    name = f"gather{' and fuse' if fused else ''}: {', '.join(run.name for run in runs)}"
    return Task("gather", [str(run.path) for run in runs], name, fused=str(fused or ""))


def summing_up(studies: Sequence[Study], settings: Sequence[str], folder: Path, suffix: str) -> Task:
    first = studies[0].experiments[0]
    for study in studies:
        own = study.experiments[0]
        if own.folds != first.folds or _labels(own) != _labels(first):
            raise CovidnetError(
                f"{study.run.name} has other samples, labels or folds than {studies[0].run.name}, so no setting could "
                "be chosen fold by fold. Submit such `data` keys one at a time; for several splits, set data.repeats."
            )
    sweep = SweepFolder(folder / f"sweep-{corpus_name(first.config.data.path)}{suffix}")
    sweep.require_room()
    runs = [str(study.run.path) for study in studies]
    return Task("gather", runs, f"gather: {sweep.path.name}", sweep=str(sweep.path), settings=list(settings))


def _labels(experiment: Experiment) -> dict[str, int | None]:
    return {id: sample.label for id, sample in experiment.corpus.samples.items()}


def _extractions(name: str, experiments: Sequence[Experiment]) -> list[Task]:
    first, recordings = experiments[0], experiments[0].recordings
    seconds = sum(float(recording.facts["duration"]) for recording in recordings)
    wanted = math.ceil(max(len(recordings) / _RECORDINGS_A_TASK, seconds / _SECONDS_A_TASK))
    count = max(1, min(wanted, len(recordings) // len(first.tracks) // _RECORDINGS_WORTH_A_TASK, _MOST_EXTRACTIONS))
    is_torch = hasattr(first.frontend, "to") and first.config.training.features != "live"
    return [
        Task(
            "extract",
            [str(experiment.run.path) for experiment in experiments],
            f"{name}: features" + (f", part {part + 1} of {count}" if count > 1 else ""),
            wants_gpu=is_torch and _may_use_gpu(first),
            part=part,
            parts=count,
        )
        for part in range(count)
    ]


def _trainings(name: str, experiment: Experiment) -> list[Task]:
    is_network = is_neural(experiment.config)
    trainer = experiment.config.trainer if is_network else {}
    devices, nodes = trainer.get("devices", 1), trainer.get("num_nodes", 1)
    devices = len(devices) if isinstance(devices, list) else devices
    if not all(isinstance(count, int) and count > 0 for count in (devices, nodes)):
        raise CovidnetError("For `submit`, trainer.devices and trainer.num_nodes must be counts.")
    return [
        Task(
            "train",
            [str(experiment.run.path)],
            f"{name}: {ALL_TRACKS if len(tracks) > 1 else tracks[0]}, fold {fold.number}",
            tracks[0],
            fold.number,
            devices=devices,
            nodes=nodes,
            wants_gpu=is_network and _may_use_gpu(experiment),
            other_tracks=tracks[1:],
        )
        for tracks in experiment.track_groups
        for fold in experiment.folds
    ]


def _may_use_gpu(experiment: Experiment) -> bool:
    return str(experiment.config.trainer.get("accelerator")).lower() != "cpu"
