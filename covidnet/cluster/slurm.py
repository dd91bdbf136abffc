"""Sends tasks to SLURM, through submitit."""

import contextlib
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from covidnet.cluster.ledger import Entry, Ledger
from covidnet.cluster.site import Site
from covidnet.cluster.tasks import STAGES, Task, perform
from covidnet.console import say
from covidnet.errors import CovidnetError, command, import_extra

_WARNING_SECONDS = 120
_LARGEST_ARRAY = 1000  # SLURM's default limit
# A site's limit on a user's queued jobs, or on the size of an array. sbatch prints the limit's name; the words "job
# submit limit" follow every refusal by the accounting, one of wall time too.
_TOO_MANY = re.compile("MaxSubmitJob|GrpSubmitJob|Invalid job array specification")
# These say how to reach the cluster or what the user always asks for, and nothing about the job that we are in.
_SETTINGS = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_TIME_FORMAT", "SBATCH_")
_OF_THIS_JOB = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL", "OMP_NUM_THREADS")


def sbatch_options(site: Site, task: Task) -> dict[str, Any]:
    """An option that has no value is True."""
    site = site if task.wants_gpu else site.without_gpu()
    options = {
        "partition": site.partition,
        "account": site.account,
        "nodes": task.nodes,
        "ntasks-per-node": task.devices,
        "gpus-per-node": max(site.gpus, task.devices) if site.gpus else None,
        "cpus-per-task": site.cpus,
        "mem": site.memory,
        "time": site.time,
    }
    return {name: value for name, value in (options | site.sbatch).items() if value is not None and value is not False}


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
    submitit, active = import_extra("submitit", "slurm"), set(ledger.queued())
    if tasks[-1].name in active:  # it would gather before the tasks that are sent now
        ledger.cancel(tasks[-1].name)
    for array in _arrays(tasks, site):
        earlier = STAGES[: STAGES.index(array[0].stage)]
        awaited = [e.job for name, e in ledger.entries.items() if name in active and e.task.stage in earlier]
        executor = submitit.SlurmExecutor(ledger.folder)
        executor.update_parameters(**_parameters(site, array[0], sorted({job.partition("_")[0] for job in awaited})))
        ledger.note(*_send_array(submitit, executor, array, _clusters(site, array[0]), ledger))
        active |= {task.name for task in array}


def _send_array(submitit: Any, executor: Any, tasks: list[Task], clusters: str, ledger: Ledger) -> list[Entry]:
    """A job for each task; or, if the site takes no more, half as many jobs that each do several in turn."""
    count = len(tasks)
    while True:
        shares = [tasks[first::count] for first in range(count)]
        try:
            with _outside_any_job(submitit):
                jobs = executor.map_array(perform, shares)
            break
        except submitit.core.utils.FailedJobError as error:
            reason = str(error).strip()
            if not _TOO_MANY.search(reason):
                raise CovidnetError(f"SLURM refused the job: {reason}") from error
            if count == 1:
                status = command("covidnet", "status", ledger.folder.parent)
                raise CovidnetError(
                    f"SLURM takes no more of your jobs for now: {reason}\nWhat was sent stays queued, and `{status}` "
                    "shows it. Once some jobs have ended, submit again to send the rest and the gathering."
                ) from error
            count = math.ceil(count / 2)
    if count < len(tasks):
        say(f"SLURM would not take {len(tasks)} jobs, so {count} share these tasks, each doing its own in turn.")
    pairs = zip(shares, jobs, strict=True)
    return [Entry(task, job.job_id, str(job.paths.stdout), clusters) for share, job in pairs for task in share]


def _clusters(site: Site, task: Task) -> str:
    """squeue and scancel must be told what sbatch was."""
    options = sbatch_options(site, task)
    return str(options.get("clusters") or options.get("cluster") or os.environ.get("SBATCH_CLUSTERS", ""))


def scripts(tasks: Sequence[Task], site: Site, ledger: Ledger) -> Iterator[str]:
    """What `send` would hand to sbatch, each with a heading. The jobs to wait for have no numbers yet."""
    kinds: list[str] = []
    for array in _arrays(tasks, site):
        kind = array[0].stage
        awaited = [f"{earlier.upper()}_JOBS" for earlier in dict.fromkeys(kinds) if earlier != kind]
        kinds.append(kind)
        yield f"\n--- The script of {len(array)} {kind} task{'s' * (len(array) > 1)} ---"
        try:
            yield _script(_parameters(site, array[0], awaited), len(array), ledger.folder)
        except CovidnetError as error:
            for name, value in sbatch_options(site, array[0]).items():
                yield f"#SBATCH --{name}" + ("" if value is True else f"={command(value)}")
            yield f"The rest of it cannot be shown. {error}"


def _script(parameters: dict[str, Any], count: int, folder: Path) -> str:
    submitit = import_extra("submitit", "slurm")
    # The class itself refuses to be made where there is no SLURM.
    executor = type("Executor", (submitit.SlurmExecutor,), {"affinity": classmethod(lambda _: 1)})(folder)
    executor.update_parameters(**parameters)
    if count > 1:
        executor.parameters["map_count"] = count
    return str(executor._make_submission_file_text(executor._submitit_command_str, "")).rstrip()


def _arrays(tasks: Sequence[Task], site: Site) -> Iterator[list[Task]]:
    """Tasks that share a script, stage by stage."""
    alike: dict[str, list[Task]] = {}
    for task in sorted(tasks, key=lambda task: STAGES.index(task.stage)):
        alike.setdefault(str(_parameters(site, task, ())), []).append(task)
    for own in alike.values():
        for start in range(0, len(own), _LARGEST_ARRAY):
            yield own[start : start + _LARGEST_ARRAY]


def _parameters(site: Site, task: Task, awaited: Sequence[str]) -> dict[str, Any]:
    """For submitit, which writes `job_name` and `job-name` as two options."""
    options = {name.replace("-", "_"): value for name, value in sbatch_options(site, task).items()}
    site, cpus = site if task.wants_gpu else site.without_gpu(), options.pop("cpus_per_task", None)
    dependencies = [options.pop("dependency", None), awaited and f"afterany:{':'.join(awaited)}"]
    srun = [f"--cpus-per-task={cpus}"] * bool(cpus)  # some versions of SLURM do not pass it on
    srun += ["--kill-on-bad-exit=1"] * (task.devices * task.nodes > 1)  # else the others wait for a rank that failed
    return {
        "job_name": f"covidnet-{task.stage}",
        "time": site.time,
        "nodes": options.pop("nodes", task.nodes),
        "ntasks_per_node": options.pop("ntasks_per_node", task.devices),
        "cpus_per_task": cpus,
        "srun_args": srun or None,
        "dependency": ",".join(map(str, filter(None, dependencies))) or None,
        "signal_delay_s": min(_WARNING_SECONDS, site.time * 15),
        "setup": site.setup,
        "stderr_to_stdout": True,
        "wckey": None,
        "additional_parameters": options | ({} if {"requeue", "no-requeue"} & set(site.sbatch) else {"requeue": True}),
    }


@contextlib.contextmanager
def _outside_any_job(submitit: Any) -> Iterator[None]:
    """A new job inherits the environment, and would take this job's tasks, cores, memory and GPUs for its own."""
    settings = {name: value for name, value in os.environ.items() if name.startswith(_SETTINGS)}
    with submitit.helpers.clean_env(_OF_THIS_JOB if "SLURM_JOB_ID" in os.environ else ()):
        os.environ.update(settings)
        yield
