"""Sends tasks to SLURM, through submitit."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from covidnet.cluster.ledger import Entry, Ledger, slurm
from covidnet.cluster.site import Site
from covidnet.cluster.tasks import Task, perform
from covidnet.errors import CovidnetError, import_extra

_WARNING_SECONDS = 120
_LARGEST_ARRAY = 1000  # SLURM's default limit


def sbatch_options(site: Site, task: Task) -> dict[str, Any]:
    options = {
        "partition": site.partition,
        "account": site.account,
        "nodes": task.nodes,
        "ntasks-per-node": task.devices,
        "gpus-per-node": max(site.gpus, task.devices) if site.gpus and task.wants_gpu else None,
        "cpus-per-task": site.cpus,
        "mem": site.memory,
        "time": site.time,
    }
    return {name: value for name, value in options.items() if value is not None} | site.sbatch


def require_log_folder(folder: Path) -> None:
    """It goes into an #SBATCH line."""
    if "%" in str(folder) or "\\" in str(folder) or not str(folder).isprintable():
        raise CovidnetError(
            f"SLURM cannot write logs under {str(folder)!r}: it reads % and \\ as patterns, and a line break as the "
            "end of the name. Choose another --out."
        )


def send(tasks: Sequence[Task], site: Site, ledger: Ledger) -> None:
    """Each stage waits for what is queued of the stages before it, however those end.

    So no job is left pending for ever: one that lacks its features makes them, or reports why it cannot.
    """
    active = set(ledger.queued())
    if tasks[-1].name in active:  # it would gather before the tasks that are sent now
        slurm("scancel", ledger.entries[tasks[-1].name].job)
    for kind, earlier in (("extract", ()), ("train", ("extract",)), ("gather", ("extract", "train"))):
        awaited = {e.job for name, e in ledger.entries.items() if name in active and e.task.kind in earlier}
        arrays: dict[str, list[Task]] = {}
        for task in tasks:
            if task.kind == kind:
                arrays.setdefault(str(sbatch_options(site, task)), []).append(task)
                active.add(task.name)
        for alike in arrays.values():
            for start in range(0, len(alike), _LARGEST_ARRAY):
                _send_array(
                    alike[start : start + _LARGEST_ARRAY],
                    {job.partition("_")[0] for job in awaited},
                    site,
                    ledger,
                )


def _send_array(tasks: list[Task], awaited: set[str], site: Site, ledger: Ledger) -> None:
    submitit = import_extra("submitit", "slurm")
    options = sbatch_options(site, tasks[0])
    executor = submitit.SlurmExecutor(ledger.folder)
    executor.update_parameters(
        job_name=f"covidnet-{tasks[0].kind}",
        time=options.pop("time"),
        nodes=options.pop("nodes"),
        ntasks_per_node=options.pop("ntasks-per-node"),
        cpus_per_task=options.pop("cpus-per-task", None),
        dependency=f"afterany:{':'.join(sorted(awaited))}" if awaited else None,
        signal_delay_s=min(_WARNING_SECONDS, site.time * 15),
        setup=site.setup,
        stderr_to_stdout=True,
        wckey=None,
        additional_parameters=options | {"requeue": True},
    )
    try:
        jobs = executor.map_array(perform, tasks)
    except submitit.core.utils.FailedJobError as error:
        raise CovidnetError(f"SLURM refused the job: {str(error).strip()}") from error
    ledger.note(*(Entry(task, job.job_id, str(job.paths.stdout)) for task, job in zip(tasks, jobs, strict=True)))
