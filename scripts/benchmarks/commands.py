"""Whole commands, each in a new process, as a user would run them."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

from benchmarks.measuring import Cost

ROOT = Path(__file__).parents[2]


def run_command(*arguments: object, code: Path = ROOT) -> Cost:
    """Runs a command of the covidnet in the folder `code`, and returns its time and peak memory.

    The memory is that of all its processes, with shared pages counted once.
    """
    started = time.perf_counter()
    peak = 0
    command = [sys.executable, "-m", "covidnet", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, cwd=code, env=os.environ | {"PYTHONPATH": str(code)})
    while process.poll() is None:
        peak = max(peak, _memory(process))
        with contextlib.suppress(psutil.TimeoutExpired):
            process.wait(1)
    if process.returncode:
        sys.exit(process.returncode)
    return Cost(time.perf_counter() - started, peak / 2**20)


def _memory(process: psutil.Process) -> int:
    with contextlib.suppress(psutil.Error):
        sizes = [member.memory_full_info() for member in (process, *process.children(recursive=True))]
        return sum(getattr(size, "pss", size.rss) for size in sizes)
    return 0
