"""How many folds are trained at once, and with which threads and GPUs."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Sequence

import torch

from covidnet.config import Config
from covidnet.console import warn
from covidnet.hardware import GpuIsFull
from covidnet.resources import available_memory
from covidnet.training.workers import WorkerLost, Workers

_GB = 2**30
_FOLD_BYTES = _GB  # a small network's weights, batches and activations, with room to spare
_PYTHON_BYTES = _GB  # torch and Lightning, which a forked worker shares with its parent
_GPU_BYTES = 3 * _GB
_MOST_ON_A_GPU = 4


def threads_per_fold(config: Config, cores: int, folds: int) -> int:
    """Sums are rounded differently on another number of threads. So it does not depend on what is left to train."""
    return config.resources.threads_per_fold or max(1, cores // folds)


def can_fork() -> bool:
    """A fork starts at once, but CUDA and Apple's libraries do not survive one."""
    return sys.platform == "linux" and not torch.cuda.device_count()


def can_have_workers() -> bool:
    """Not inside a worker of the user's own pool."""
    return not multiprocessing.current_process().daemon


def gpus_for_folds(devices: object) -> list[int]:
    """Those that `trainer.devices` names; without it, all that are of the first one's model, and so round alike."""
    if isinstance(devices, list):
        return devices
    names = [torch.cuda.get_device_name(index) for index in range(torch.cuda.device_count())]
    return [0] if devices == 1 else [index for index, name in enumerate(names) if name == names[0]]


def choose_workers(
    jobs: int, asked: int | None, threads: int, cores: int, feature_bytes: int, gpus: Sequence[int] = (), width: int = 1
) -> Workers:
    """`asked` is a number that the user gave. A job takes `width` of the GPUs."""
    groups = [gpus[first : first + width] for first in range(0, len(gpus) - width + 1, width)]
    count = at_a_time = min(jobs, asked or max(1, cores // threads))
    if not asked:
        if groups:
            count = min(max(count, len(groups)), jobs, len(groups) * _jobs_on_a_gpu(gpus[0], width))
            at_a_time = count
        elif threads == 1 < at_a_time:
            count += jobs % at_a_time
        needed = width * (_FOLD_BYTES + feature_bytes + (0 if can_fork() else _PYTHON_BYTES))
        count = max(1, min(count, available_memory() // needed))
    environments = [{"OMP_NUM_THREADS": str(threads)} for _ in range(count)]
    for index, environment in enumerate(environments if groups else ()):
        environment["CUDA_VISIBLE_DEVICES"] = _as_the_driver_names(groups[index % len(groups)])
    return Workers(environments, min(at_a_time, count), can_fork())


def with_fewer_if_crowded(workers: Workers, work: Callable[[Workers], None]) -> None:
    """What a fold needs is only a guess. So if memory runs out, the work goes on with half as many workers."""
    while len(workers) > 1:
        try:
            return work(workers)
        except GpuIsFull:
            cause = "the GPU has no room for so many folds"
        except WorkerLost as lost:
            if not lost.was_killed:
                raise
            cause = "a worker was killed, perhaps for lack of memory"
        fewer = len(workers) // 2
        warn(f"{cause}. Going on with {fewer} at a time.")
        workers = Workers(workers.environments[:fewer], min(fewer, workers.at_a_time), workers.forked)
    work(workers)


def _jobs_on_a_gpu(index: int, width: int) -> int:
    fitting = torch.cuda.get_device_properties(index).total_memory // _GPU_BYTES
    return 1 if width > 1 else max(1, min(fitting, _MOST_ON_A_GPU))


def _as_the_driver_names(gpus: Sequence[int]) -> str:
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return ",".join(visible.split(",")[index].strip() if visible else str(index) for index in gpus)
