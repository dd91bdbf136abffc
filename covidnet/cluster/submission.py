"""A study as feature jobs, then a task for each config, track and fold, then a gathering."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path

from covidnet.cluster.ledger import Ledger
from covidnet.cluster.local import run_here
from covidnet.cluster.site import Site
from covidnet.cluster.slurm import sbatch_options, send
from covidnet.cluster.tasks import Task, require_room_for_fusion
from covidnet.console import warn
from covidnet.data.loading import corpus_name
from covidnet.errors import CovidnetError, command
from covidnet.features.examples import ALL_TRACKS
from covidnet.files import lock
from covidnet.runs import Run
from covidnet.training.study import Study


@dataclass
class Plan:
    folder: Path
    site: Site
    tasks: list[Task]
    """What is neither done nor queued."""
    kept: int
    jobs: dict[str, str] = field(default_factory=dict)
    """The job that each task went to; empty after a dry run."""

    def describe(self) -> str:
        if not self.tasks:
            return f"Nothing to send: all {self.kept} training tasks in {self.folder} are done or queued."
        trainings = [task for task in self.tasks if task.kind == "train"]
        lines = [
            f"{'Sent' if self.jobs else 'Would send'} {len(trainings)} training tasks ({self.kept} are done or queued):"
        ]
        lines += [
            f"  {task.kind:8}{task.name}" + (f"  [{self.jobs[task.name]}]" if self.jobs else "") for task in self.tasks
        ]
        if not self.jobs:
            options = sbatch_options(self.site, (trainings or self.tasks)[0])
            lines += [
                "Each training task asks for:",
                *(f"  #SBATCH --{name}={command(value)}" for name, value in options.items()),
            ]
            lines += [f"  {line}" for line in self.site.setup]
        return "\n".join(
            [*lines, f"Follow it with `{command('covidnet', 'status', self.folder)}`."] if self.jobs else lines
        )


def send_studies(studies: list[Study], folder: Path, site: Site, local: bool, dry_run: bool) -> Plan:
    tasks = [*(task for study in studies for task in _tasks(study)), _gathering(studies, folder)]
    if dry_run:
        return _plan(folder, site, tasks, Ledger(folder))
    with lock(Ledger(folder).lock_file), contextlib.ExitStack() as held:
        for study in studies:
            held.enter_context(study.held(overwrite=False))
        ledger = Ledger(folder)
        plan = _plan(folder, site, tasks, ledger)
        if plan.tasks:
            (run_here if local else send)(plan.tasks, site, ledger)
    plan.jobs = {task.name: ledger.entries[task.name].job for task in plan.tasks}
    return plan


def _plan(folder: Path, site: Site, tasks: list[Task], ledger: Ledger) -> Plan:
    queued = {name for name, state in ledger.queued().items() if state != "ending"}
    trainings = [task for task in tasks if task.kind == "train"]
    missing = [task for task in trainings if task.name not in queued and not task.is_done]
    unfinished = {task.runs[0] for task in missing}
    extractions = [t for t in tasks if t.kind == "extract" and t.runs[0] in unfinished and t.name not in queued]
    gathering = tasks[-1:] if missing or not (tasks[-1].is_done or tasks[-1].name in queued) else []
    return Plan(folder, site, extractions + missing + gathering, len(trainings) - len(missing))


def _tasks(study: Study) -> list[Task]:
    tasks = []
    for experiment in study.experiments:
        run, is_network = [str(experiment.run.path)], experiment in study.networks
        name = f"{study.run.name}/{experiment.config.name}" if study.recipe else study.run.name
        trainer = experiment.config.trainer if is_network else {}
        devices, nodes = trainer.get("devices", 1), trainer.get("num_nodes", 1)
        devices = len(devices) if isinstance(devices, list) else devices
        if not all(isinstance(count, int) and count > 0 for count in (devices, nodes)):
            raise CovidnetError("For `submit`, trainer.devices and trainer.num_nodes must be counts.")
        tasks.append(Task("extract", run, f"{name}: features", wants_gpu=hasattr(experiment.frontend, "to")))
        tasks += [
            Task(
                "train",
                run,
                f"{name}: {ALL_TRACKS if len(tracks) > 1 else tracks[0]}, fold {k}",
                tracks[0],
                k,
                devices=devices,
                nodes=nodes,
                wants_gpu=is_network,
                other_tracks=tracks[1:],
            )
            for tracks in experiment.track_groups
            for k in range(len(experiment.folds))
        ]
    return tasks


def _gathering(studies: list[Study], folder: Path) -> Task:
    runs, first = [study.run for study in studies], studies[0].experiments[0]
    fused = folder / f"fusion-{corpus_name(first.config.data.path)}" if len(runs) > 1 else None
    if any(study.experiments[0].folds != first.folds for study in studies):
        warn("the configs differ in their corpus or folds, so they will not be fused.")
        fused = None
    if fused:
        require_room_for_fusion(Run(fused), runs)
    name = f"gather{' and fuse' if fused else ''}: {', '.join(run.name for run in runs)}"
    return Task("gather", [str(run.path) for run in runs], name, fused=str(fused or ""))
