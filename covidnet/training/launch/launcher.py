"""Calls a function on each item, in the processes and with the threads that an allocation gives."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import torch
from threadpoolctl import threadpool_limits

from covidnet.console import warn
from covidnet.errors import GpuIsFull
from covidnet.hardware import explaining_gpu_errors
from covidnet.training.launch.allocation import Allocation
from covidnet.training.launch.workers import WorkerLost, started

Item = TypeVar("Item")


def launch(
    function: Callable[[Item, Allocation], Any],
    items: Sequence[Item],
    allocation: Allocation,
    on_result: Callable[[Item, Any], object] = lambda *_: None,
) -> None:
    """Calls `function` on each item, and passes each item with its result to `on_result`.

    The memory that an item needs is only a guess. So if memory runs out, the work goes on with half as many workers.
    """
    waiting = dict(enumerate(items))

    def finish(index: int, result: Any) -> None:
        on_result(waiting.pop(index), result)

    while waiting and not allocation.is_in_this_process:
        try:
            with started(allocation.workers) as pool:
                pool.do(
                    _call_in_worker, {index: (function, item, allocation) for index, item in waiting.items()}, finish
                )
        except (GpuIsFull, WorkerLost) as error:
            if len(allocation.workers) == 1 or (isinstance(error, WorkerLost) and not error.was_killed):
                raise
            allocation = allocation.halved()
            cause = "a worker was killed, perhaps for lack of memory"
            if isinstance(error, GpuIsFull):
                cause = "the GPU has no room for so many folds"
            warn(f"{cause}. Going on with {len(allocation.workers)} at a time.")
    for index, item in list(waiting.items()):
        finish(index, _call_with_threads(function, item, allocation))


def _call_in_worker(function: Callable[[Item, Allocation], Any], item: Item, allocation: Allocation) -> Any:
    hardware = allocation.hardware
    hardware = replace(hardware, devices=list(range(len(hardware.devices))))  # a worker sees only its own GPUs
    with explaining_gpu_errors():
        return _call_with_threads(function, item, replace(allocation, hardware=hardware))


def _call_with_threads(function: Callable[[Item, Allocation], Any], item: Item, allocation: Allocation) -> Any:
    threads = torch.get_num_threads()
    try:
        with threadpool_limits(allocation.threads, "blas"):
            torch.set_num_threads(allocation.threads)
            return function(item, allocation)
    finally:
        torch.set_num_threads(threads)
