"""`covidnet submit`: a study as feature jobs, then a task for each config, track and fold, then a gathering."""

import contextlib
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from covidnet.cluster.ledger import Ledger
from covidnet.cluster.local import run_here
from covidnet.cluster.site import Site, load_site, warn_of_slurm_keys
from covidnet.cluster.slurm import require_log_folder, sbatch_options, send
from covidnet.cluster.tasks import Task, require_room_for_fusion
from covidnet.config import ConfigSource, Overrides
from covidnet.console import say, warn
from covidnet.data.loading import corpus_name
from covidnet.errors import CovidnetError, command, import_extra
from covidnet.files import lock
from covidnet.pipeline.study import Study
from covidnet.runs import Run

_NO_SLURM = "SLURM was not found here (no sbatch). Add --local to run the same plan on this machine, across its GPUs."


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


def submit(
    configs: Sequence[ConfigSource],
    data: str | Path | None = None,
    out: str | Path | None = None,
    *,
    overrides: Overrides = (),
    site: str | Path | None = None,
    resources: Mapping[str, Any] | None = None,
    local: bool = False,
    dry_run: bool = False,
) -> Plan:
    """Sends what `out` lacks of these configs' runs, and of their fusion. With `local`, does it here and waits.

    `resources` has the keys of a `site` file, and wins over it. The corpus is screened and the configs are
    checked first, so that a mistake never waits in a queue.
    """
    settings, folder = load_site(site, resources or {}), Path(out or "checkpoints").expanduser().absolute()
    if not local and not shutil.which("sbatch"):
        if not dry_run:
            raise CovidnetError(_NO_SLURM)
        say(_NO_SLURM)
    if local:
        warn_of_slurm_keys(settings)
    else:
        require_log_folder(folder)
    if not local and not dry_run:
        import_extra("submitit", "slurm")
    studies = [Study(config, data, None, overrides, folder) for config in configs]
    if len({study.run.path for study in studies}) < len(studies):
        raise CovidnetError("Two configs have the same name, and would share a run folder. Rename one.")
    for study in studies:
        study.check(overwrite=False, like=studies[0])
    tasks = [*(task for study in studies for task in _tasks(study)), _gathering(studies, folder)]
    if dry_run:
        return _plan(folder, settings, tasks, Ledger(folder))
    with lock(Ledger(folder).lock_file), contextlib.ExitStack() as claims:
        for study in studies:
            claims.enter_context(study.claimed(overwrite=False))
        ledger = Ledger(folder)
        plan = _plan(folder, settings, tasks, ledger)
        if plan.tasks:
            (run_here if local else send)(plan.tasks, settings, ledger)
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
                f"{name}: {track}, fold {k}",
                track,
                k,
                devices=devices,
                nodes=nodes,
                wants_gpu=is_network,
            )
            for track in experiment.tracks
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
