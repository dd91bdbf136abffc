"""What this process may use: its cores, its memory and its cache folder."""

import atexit
import contextlib
import ctypes
import gc
import math
import os
import platform
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from platformdirs import user_cache_path

Item = TypeVar("Item")
Result = TypeVar("Result")

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_PROCESS_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def allowed_cores() -> int:
    """Returns the number of cores that this job may use, which on a cluster is less than the machine has.

    joblib knows the CPU affinity and a container's quota. It knows neither SLURM's variables, which are the only limit
    where jobs are not pinned to cores, nor the quota of a nested control group, as systemd sets it on a login node.
    """
    import joblib

    limits = [joblib.cpu_count()]
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            limits.append(int(os.environ[name]))
    for quota, period in _read_cgroup_setting("cpu.max"):
        if quota.isdigit():
            limits.append(math.ceil(int(quota) / int(period)))
    return max(1, min(limits))


def available_memory() -> int:
    """Returns the bytes of memory that are available, within the limits of this job or container."""
    import psutil

    limits = [psutil.virtual_memory().available]
    used = psutil.Process().memory_info().rss
    for (limit,) in (*_read_cgroup_setting("memory.max"), *_read_cgroup_setting("memory.limit_in_bytes", "memory")):
        if limit.isdigit():
            limits.append(int(limit) - used)
    per_core = int(os.environ.get("SLURM_MEM_PER_CPU") or 0)
    megabytes = int(os.environ.get("SLURM_MEM_PER_NODE") or 0) or per_core * allowed_cores()
    if megabytes:
        limits.append(megabytes * 2**20 - used)
    return max(0, min(limits))


def _read_cgroup_setting(setting: str, controller: str = "") -> Iterator[list[str]]:
    """Yields the fields of a setting in this process's control group, and in each group above it."""
    with contextlib.suppress(OSError):
        for line in _PROCESS_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers != controller:
                continue
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                file = _CGROUP_ROOT / controller / folder / setting
                if file.is_file():
                    yield file.read_text().split()


def is_first_rank() -> bool:
    """Tells whether this is the first of the processes that torchrun or srun has started, or a lone process."""
    return os.environ.get("RANK" if "TORCHELASTIC_RUN_ID" in os.environ else "SLURM_PROCID", "0") == "0"


def tune_process() -> None:
    """Tunes the garbage collector and malloc, in a process that runs only covidnet: a command or a cluster task."""
    # Torch and Lightning make millions of objects on import; sweeping them again and again takes seconds.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each step's buffers go back to the system, and come again page by page.
        for option, size in ((_M_TRIM_THRESHOLD, 2**28), (_M_MMAP_THRESHOLD, 2**26)):
            ctypes.CDLL(None).mallopt(option, size)


def cache_folder(chosen: str | Path | None = None) -> Path:
    folder = chosen or os.environ.get("COVIDNET_CACHE") or user_cache_path("covidnet")
    return Path(folder).expanduser().absolute()


def in_groups(
    items: Iterable[Item], size: Callable[[Item], float], budget: float, most: float = math.inf
) -> Iterator[list[Item]]:
    """Yields the items in order, a group at a time, so that memory stays flat.

    A group ends once the sum of its sizes passes the `budget`, or at `most` items.
    """
    group = []
    total = 0.0
    for item in items:
        group.append(item)
        total += size(item)
        if total > budget or len(group) == most:
            yield group
            group = []
            total = 0.0
    if group:
        yield group


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], share: Callable[[Item], float] = lambda _: 0.0
) -> Iterator[Result]:
    """`map` on all allowed cores, in order, working only a little ahead so that memory stays flat.

    `share` says how much of the memory allowed for waiting results an item's result takes.
    """
    cores = allowed_cores()
    pending: deque[tuple[Future[Result], float]] = deque()
    pool = ThreadPoolExecutor(cores)
    try:
        for item in items:
            pending.append((pool.submit(function, item), share(item)))
            while len(pending) > 4 * cores or (len(pending) > 1 and sum(size for _, size in pending) > 1):
                yield pending.popleft()[0].result()
        while pending:
            yield pending.popleft()[0].result()
    finally:
        pool.shutdown(cancel_futures=True)
