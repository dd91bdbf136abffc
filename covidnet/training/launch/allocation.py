"""Decides a fold's threads, how many folds are fitted at once, and on which GPUs."""

import multiprocessing
import os
import sys
from dataclasses import dataclass, replace

import torch

from covidnet.config import Config
from covidnet.console import warn
from covidnet.hardware import Hardware, alike_gpus, free_gpu_bytes
from covidnet.resources import allowed_cores, available_memory
from covidnet.training.launch.workers import Workers

_GB = 2**30
_FOLD_BYTES = _GB  # a small network's weights, batches and activations, with room to spare
_PYTHON_BYTES = _GB  # torch and Lightning, which a forked worker shares with its parent
_GPU_BYTES = 3 * _GB
_MAX_WORKERS_PER_GPU = 4


@dataclass(frozen=True)
class Needs:
    """Describes what one fold needs from the machine."""

    hardware: Hardware
    feature_bytes: int
    config: Config  # for what the user has set under `resources` and `trainer`
    precision: str = ""  # only shown to the user
    is_brief: bool = False  # most such folds take less time than starting a new Python


@dataclass(frozen=True)
class Allocation:
    hardware: Hardware  # of each fold
    threads: int  # of each fold
    workers: Workers
    is_isolated: bool  # even a lone worker is a process of its own

    @property
    def is_in_this_process(self) -> bool:
        return len(self.workers) == 1 and not self.is_isolated

    def halved(self) -> "Allocation":
        fewer = len(self.workers) // 2
        workers = replace(
            self.workers, environments=self.workers.environments[:fewer], at_a_time=min(fewer, self.workers.at_a_time)
        )
        return replace(self, workers=workers)


def threads_for(needs: Needs, sharing: int) -> int:
    """Returns the threads for each fold, when `sharing` folds share the cores.

    Sums are rounded differently on another number of threads. So this does not depend on which folds are left to fit.
    """
    if needs.hardware.has_ranks:
        return usable_cores()
    return needs.config.resources.threads_per_fold or max(1, usable_cores() // sharing)


def allocate(needs: Needs, count: int, threads: int, is_isolated: bool = False) -> Allocation:
    """Chooses the workers for `count` waiting folds, each of which has `threads` threads."""
    asked = needs.config.resources.parallel_folds
    if reason := _reason_against_parallel_folds(needs):
        if asked and min(asked, count) > 1:
            warn(f"resources.parallel_folds has no effect: {reason}.")
        asked = 1
    elif needs.is_brief and not can_fork() and not is_isolated:
        asked = asked or 1
    slots = _gpu_slots(needs, asked)
    workers = at_a_time = min(count, asked or max(1, usable_cores() // threads))
    if not asked:
        if slots:  # a GPU's work needs little of a core, so each GPU gets a worker in any case
            workers = at_a_time = min(max(workers, len(set(slots))), count, len(slots))
        elif threads == 1 and at_a_time > 1:
            workers += count % at_a_time
        needed = _FOLD_BYTES + needs.feature_bytes + (0 if can_fork() else _PYTHON_BYTES)
        workers = max(1, min(workers, available_memory() // needed))
    environments = [{"OMP_NUM_THREADS": str(threads)} for _ in range(workers)]
    if slots:
        for index, environment in enumerate(environments):
            environment["CUDA_VISIBLE_DEVICES"] = slots[index % len(slots)]
    return Allocation(needs.hardware, threads, Workers(environments, min(at_a_time, workers), can_fork()), is_isolated)


def can_fork() -> bool:
    """Tells whether workers may be forked. A fork starts at once, but CUDA and Apple's libraries do not survive one."""
    return sys.platform == "linux" and not torch.cuda.device_count()


def usable_cores() -> int:
    return min(allowed_cores(), torch.get_num_threads())


def _reason_against_parallel_folds(needs: Needs) -> str:
    if needs.hardware.has_ranks:
        return "each fold takes all of trainer.devices"
    if needs.hardware.accelerator == "mps":
        return "Apple's GPU takes one fold at a time"
    if multiprocessing.current_process().daemon:
        return "this process is itself a pool's worker"
    if not can_fork() and "__main__" in needs.config.model_dump_json():
        return "a worker cannot import a class from the script or notebook itself"
    return ""


def _gpu_slots(needs: Needs, asked: int | None) -> list[str]:
    """Returns CUDA_VISIBLE_DEVICES for each worker that fits. The GPUs take turns, the emptiest first."""
    hardware = needs.hardware
    if hardware.accelerator != "cuda":
        return []
    if asked == 1:
        return [_as_visible_devices(hardware.devices)]
    torch.cuda.empty_cache()  # frees what feature extraction has left
    free = free_gpu_bytes(hardware.devices if "devices" in needs.config.trainer else alike_gpus())
    gpus = sorted(free, key=lambda gpu: -free[gpu])
    slots = []
    for turn in range(1, _MAX_WORKERS_PER_GPU + 1):
        slots += [gpu for gpu in gpus if free[gpu] >= turn * _GPU_BYTES]
    return [_as_visible_devices([gpu]) for gpu in slots or gpus[:1]]


def _as_visible_devices(gpus: list[int]) -> str:
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return ",".join(visible.split(",")[index].strip() if visible else str(index) for index in gpus)
