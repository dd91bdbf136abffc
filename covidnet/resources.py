"""What this process may use: its cores and its cache folder."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from platformdirs import user_cache_path

Item = TypeVar("Item")
Result = TypeVar("Result")


def allowed_cores() -> int:
    """The cores of this job, which on a cluster are fewer than the machine's."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            limits.append(int(os.environ[name]))
    return max(1, min(limits))


def cache_folder(chosen: str | Path | None = None) -> Path:
    folder = chosen or os.environ.get("COVIDNET_CACHE") or user_cache_path("covidnet")
    return Path(folder).expanduser().absolute()


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` on all allowed cores, in order, working only a little ahead so that memory stays flat."""
    cores = allowed_cores()
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(cores)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 4 * cores:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
