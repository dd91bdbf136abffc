"""Sends the tasks that are neither done nor queued."""

from dataclasses import dataclass, field
from pathlib import Path

from covidnet.cluster.ledger import Ledger
from covidnet.cluster.local import run_locally
from covidnet.cluster.site import Site
from covidnet.cluster.slurm import scripts, send
from covidnet.cluster.tasks import Task
from covidnet.console import warn
from covidnet.errors import command
from covidnet.files import lock
from covidnet.training.plan import Plan


@dataclass
class TaskList:
    """What `submit` returns."""

    folder: Path
    site: Site
    tasks: list[Task]
    """What is neither done nor queued."""
    kept: int
    jobs: dict[str, str] = field(default_factory=dict)
    """The job that each task went to; empty after a dry run."""
    is_local: bool = False
    sweep: Path | None = None
    """The folder that gets a sweep's table and page."""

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
        if self.jobs:
            lines.append(f"Follow it with `{command('covidnet', 'status', self.folder)}`.")
        elif not self.is_local:
            lines += scripts(self.tasks, self.site, Ledger(self.folder))
        return "\n".join(lines)


def send_tasks(plans: list[Plan], tasks: list[Task], folder: Path, site: Site, local: bool, dry_run: bool) -> TaskList:
    """Sends those of the tasks that are neither done nor queued. The last task must be the gathering."""
    if not local:
        _warn_of_gpu_keys(plans, site)
    ledger = Ledger(folder)
    if dry_run:
        return _left_to_send(folder, site, tasks, ledger, local)
    with lock(ledger.lock_file):
        for plan in plans:
            with plan.held(overwrite=False):  # only to create its folder: each task opens its run itself
                pass
        ledger = Ledger(folder)  # again, since another command may have come first
        left = _left_to_send(folder, site, tasks, ledger, local)
        if left.tasks and local:
            run_locally(left.tasks, plans, site, ledger)
        elif left.tasks:
            send(left.tasks, site, ledger)
    left.jobs = {task.name: ledger.entries[task.name].job for task in left.tasks}
    return left


def _left_to_send(folder: Path, site: Site, tasks: list[Task], ledger: Ledger, local: bool) -> TaskList:
    queued = {name for name, state in ledger.queued().items() if state != "ending"}
    trainings = [task for task in tasks if task.kind == "train"]
    last = tasks[-1]
    missing = [task for task in trainings if task.name not in queued and not task.is_done]
    unfinished = {task.runs[0] for task in missing}
    extractions = [
        task for task in tasks if task.kind == "extract" and unfinished & set(task.runs) and task.name not in queued
    ]
    is_awaited = last.name in queued and ledger.entries[last.name].task.runs == last.runs
    gathering = [last] if missing or not (last.is_done or is_awaited) else []
    sweep = Path(last.sweep) if last.sweep else None
    return TaskList(folder, site, extractions + missing + gathering, len(trainings) - len(missing), {}, local, sweep)


def _warn_of_gpu_keys(plans: list[Plan], site: Site) -> None:
    trainers = [system.config.trainer for plan in plans for system in plan.systems if system.learner.uses_devices]
    gpus = next((keys["devices"] for keys in trainers if isinstance(keys.get("devices"), list)), None)
    if gpus:
        warn(f"SLURM chooses a job's GPUs, so trainer.devices={gpus} is taken as a count: {len(gpus)}.")
    if any(keys.get("accelerator") in ("gpu", "cuda") for keys in trainers) and not site.asks_for_gpus:
        warn("trainer.accelerator needs a GPU, but none is asked for. Unless the partition gives one, add --gpus 1.")
