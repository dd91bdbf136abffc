"""Does a study's tasks on this machine: as many at a time as there are GPUs for, or else one."""

import json
import os
import subprocess
import sys
import time
import uuid
from collections.abc import Sequence
from dataclasses import asdict

import torch

from covidnet.cluster.ledger import LOCAL, Entry, Ledger
from covidnet.cluster.site import Site
from covidnet.cluster.tasks import Task
from covidnet.console import progress
from covidnet.errors import CovidnetError, command
from covidnet.files import writing_to
from covidnet.resources import allowed_cores
from covidnet.text import file_name


def run_here(tasks: Sequence[Task], site: Site, ledger: Ledger) -> None:
    count = torch.cuda.device_count()
    gpus = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(count)))).split(",")[:count]
    width = max(task.devices for task in tasks)
    slots = [",".join(gpus[first : first + width]) for first in range(0, len(gpus) - width + 1, width)] or [
        ",".join(gpus)
    ]
    threads = site.cpus or max(1, allowed_cores() // len(slots))
    ledger.note(*(Entry(task) for task in tasks))
    running: dict[str, tuple[Task, subprocess.Popen[bytes]]] = {}
    waiting, failed = list(tasks), 0
    try:
        with progress("Tasks", len(tasks)) as advance:
            while waiting or running:
                for slot, (_, process) in list(running.items()):
                    if process.poll() is not None:
                        failed += bool(running.pop(slot)[1].returncode)
                        advance(1)
                free = [slot for slot in slots if slot not in running]
                # A stage starts when the one before it has ended.
                if free and waiting and all(task.kind == waiting[0].kind for task, _ in running.values()):
                    running[free[0]] = (waiting[0], _start(waiting.pop(0), free[0], threads, ledger))
                else:
                    time.sleep(0.1)
    finally:
        for _, process in running.values():
            process.terminate()
            process.wait()
    if failed:
        raise CovidnetError(
            f"{failed} of {len(tasks)} tasks failed. `{command('covidnet', 'status', ledger.folder.parent)}` shows why."
        )


def _start(task: Task, gpus: str, threads: int, ledger: Ledger) -> "subprocess.Popen[bytes]":
    log = ledger.folder / f"{file_name(task.name)[:60]}_{uuid.uuid4().hex[:8]}.log"
    ledger.note(Entry(task, LOCAL, str(log)))
    environment = os.environ | {"OMP_NUM_THREADS": str(threads)} | ({"CUDA_VISIBLE_DEVICES": gpus} if gpus else {})
    arguments = [sys.executable, "-u", "-m", "covidnet.cluster.tasks", json.dumps(asdict(task))]
    with writing_to(log), log.open("xb") as file:
        return subprocess.Popen(arguments, stdout=file, stderr=subprocess.STDOUT, env=environment)
