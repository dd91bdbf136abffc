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
_TOO_MANY_JOBS = re.compile("MaxSubmitJob|GrpSubmitJob|Invalid job array specification")
# These say how to reach the cluster or what the user always asks for, and nothing about the job that we are in.
_KEPT_VARIABLES = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_TIME_FORMAT", "SBATCH_")
_JOB_VARIABLES = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL", "OMP_NUM_THREADS")


def sbatch_options(site: Site, task: Task) -> dict[str, Any]:
    """Returns sbatch's options for a task. An option that has no value is True."""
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
    """Refuses a folder whose name SLURM would misread in an #SBATCH line."""
    if "%" in str(folder) or "\\" in str(folder) or not str(folder).isprintable():
        raise CovidnetError(
            f"SLURM cannot write logs under {str(folder)!r}: it reads % and \\ as patterns, and a line break as the "
            "end of the name. Choose another --out."
        )


def send(tasks: Sequence[Task], site: Site, ledger: Ledger) -> None:
    """Sends the tasks. Each stage waits for the queued jobs of the stages before it, however those end.

    So no job is left pending for ever: one that lacks its features makes them, or reports why it cannot.
    """
    submitit = import_extra("submitit", "slurm")
    active = set(ledger.queued())
    if tasks[-1].name in active:  # it would gather before the tasks that are sent now
        ledger.cancel(tasks[-1].name)
    for array in _job_arrays(tasks, site):
        earlier = STAGES[: STAGES.index(array[0].stage)]
        awaited = [
            entry.job for name, entry in ledger.entries.items() if name in active and entry.task.stage in earlier
        ]
        executor = submitit.SlurmExecutor(ledger.folder)
        executor.update_parameters(
            **_submitit_parameters(site, array[0], sorted({job.partition("_")[0] for job in awaited}))
        )
        ledger.note(*_send_array(submitit, executor, array, _clusters_option(site, array[0]), ledger))
        active |= {task.name for task in array}


def _send_array(submitit: Any, executor: Any, tasks: list[Task], clusters: str, ledger: Ledger) -> list[Entry]:
    """Sends a job for each task. While the site refuses so many, it halves the jobs, and each does several tasks."""
    count = len(tasks)
    while True:
        shares = [tasks[first::count] for first in range(count)]
        try:
            with _outside_any_job(submitit):
                jobs = executor.map_array(perform, shares)
            break
        except submitit.core.utils.FailedJobError as error:
            reason = str(error).strip()
            if not _TOO_MANY_JOBS.search(reason):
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


def _clusters_option(site: Site, task: Task) -> str:
    """Returns the --clusters that sbatch is given, since squeue and scancel need the same."""
    options = sbatch_options(site, task)
    return str(options.get("clusters") or options.get("cluster") or os.environ.get("SBATCH_CLUSTERS", ""))


def scripts(tasks: Sequence[Task], site: Site, ledger: Ledger) -> Iterator[str]:
    """Yields the scripts that `send` would give to sbatch, with headings. The jobs to wait for have no ids yet."""
    stages: list[str] = []
    for array in _job_arrays(tasks, site):
        stage = array[0].stage
        awaited = [f"{earlier.upper()}_JOBS" for earlier in dict.fromkeys(stages) if earlier != stage]
        stages.append(stage)
        yield f"\n--- The script of {len(array)} {stage} {'task' if len(array) == 1 else 'tasks'} ---"
        try:
            yield _script(_submitit_parameters(site, array[0], awaited), len(array), ledger.folder)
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


def _job_arrays(tasks: Sequence[Task], site: Site) -> Iterator[list[Task]]:
    """Yields the groups of tasks that can share a script, stage by stage."""
    by_script: dict[str, list[Task]] = {}
    for task in sorted(tasks, key=lambda task: STAGES.index(task.stage)):
        by_script.setdefault(str(_submitit_parameters(site, task, ())), []).append(task)
    for group in by_script.values():
        for start in range(0, len(group), _LARGEST_ARRAY):
            yield group[start : start + _LARGEST_ARRAY]


def _submitit_parameters(site: Site, task: Task, awaited: Sequence[str]) -> dict[str, Any]:
    """Returns a task's parameters for submitit, with `_` in names: it takes `job_name` and `job-name` for two."""
    options = {name.replace("-", "_"): value for name, value in sbatch_options(site, task).items()}
    if not task.wants_gpu:
        site = site.without_gpu()
    if not {"requeue", "no-requeue"} & set(site.sbatch):
        options["requeue"] = True
    cpus = options.pop("cpus_per_task", None)
    dependencies = [options.pop("dependency", None)]
    if awaited:
        dependencies.append(f"afterany:{':'.join(awaited)}")
    srun = []
    if cpus:  # some versions of SLURM do not pass it on
        srun.append(f"--cpus-per-task={cpus}")
    if task.devices * task.nodes > 1:  # otherwise the other ranks wait for one that failed
        srun.append("--kill-on-bad-exit=1")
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
        "additional_parameters": options,
    }


@contextlib.contextmanager
def _outside_any_job(submitit: Any) -> Iterator[None]:
    """Hides the current job's variables. A new job would inherit them, and take its cores and GPUs from them."""
    settings = {name: value for name, value in os.environ.items() if name.startswith(_KEPT_VARIABLES)}
    with submitit.helpers.clean_env(_JOB_VARIABLES if "SLURM_JOB_ID" in os.environ else ()):
        os.environ.update(settings)
        yield
