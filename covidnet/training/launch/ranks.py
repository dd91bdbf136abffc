"""Runs a fold on several devices, with a process (a rank) on each.

Under srun or torchrun every rank runs the whole command, and rank 0 tells the others which fold is next. Otherwise
they are workers, started for each fold: Lightning would start them by running the user's script again.
"""

import contextlib
import os
import socket
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import distributed

from covidnet.errors import CovidnetError, Diverged, Interrupted
from covidnet.hardware import Hardware, explaining_gpu_errors, share_cores
from covidnet.training.launch import allocation
from covidnet.training.launch.signals import signals_routed
from covidnet.training.launch.workers import Workers, started

Item = TypeVar("Item")

_NEXT_FOLD_TIMEOUT = timedelta(days=7)  # rank 0 may be extracting a large corpus
_TO_LEAVE_A_FOLD = timedelta(seconds=15)  # well within SLURM's warning
_channel: Any = None  # from rank 0 to the others, while they are joined
_stores: list[Any] = []  # one for each time that this process has joined


def on_each_rank(function: Callable[[Item, Hardware], None], item: Item, hardware: Hardware) -> None:
    if not hardware.has_ranks:
        function(item, hardware)
    elif _channel is None:
        _run_on_new_ranks(function, item, hardware)
    else:
        _broadcast_call((function, item, hardware), _NEXT_FOLD_TIMEOUT)
        function(item, hardware)


@contextlib.contextmanager
def joined_ranks(hardware: Hardware) -> Iterator[bool]:
    """Joins the ranks that srun or torchrun has started, and yields whether this is rank 0.

    A lone process counts as rank 0. The other ranks yield only after they have done their part of every fold.
    """
    global _channel
    environment = cluster_environment(hardware)
    if environment is None:
        yield True
        return
    threads_before = os.environ.get("OMP_NUM_THREADS")
    share_cores(1 if "SLURM_CPUS_PER_TASK" in os.environ else len(hardware.devices))
    os.environ["OMP_NUM_THREADS"] = str(torch.get_num_threads())  # otherwise Lightning takes the whole node's cores
    _init_process_group(environment, hardware)
    _channel = distributed.new_group(backend="gloo", timeout=_NEXT_FOLD_TIMEOUT)
    ended_together = False
    try:
        if environment.global_rank() == 0:
            try:
                yield True
            finally:
                ended_together = _dismiss_other_ranks()
        else:
            ended_together = _follow_rank_0()
            yield False
    finally:
        _channel = None
        os.environ.pop("OMP_NUM_THREADS")
        if threads_before:
            os.environ["OMP_NUM_THREADS"] = threads_before
        if not ended_together:  # under NCCL, destroying is collective, and would wait for a rank that is stuck or gone
            distributed.group.WORLD.abort()  # type: ignore[union-attr]
        distributed.destroy_process_group()


def current_rank(hardware: Hardware) -> int:
    environment = cluster_environment(hardware)
    if environment:
        return environment.global_rank()
    return int(os.environ["RANK"]) if hardware.has_ranks else 0


def current_device(hardware: Hardware) -> torch.device:
    if hardware.accelerator != "cuda":
        return hardware.device
    environment = cluster_environment(hardware)
    return torch.device("cuda", hardware.devices[environment.local_rank() if environment else current_rank(hardware)])


def cluster_environment(hardware: Hardware) -> Any:
    """Returns Lightning's cluster environment if srun or torchrun started this process among others, or else None."""
    env = os.environ
    devices = len(hardware.devices)
    asked = f"trainer.devices x trainer.num_nodes is {devices} x {hardware.nodes}"
    by_torchrun = "TORCHELASTIC_RUN_ID" in env
    in_job = not by_torchrun and "SLURM_NTASKS" in env and env.get("SLURM_JOB_NAME") not in ("bash", "interactive")
    if by_torchrun and int(env["WORLD_SIZE"]) != hardware.ranks:
        raise CovidnetError(f"torchrun started {env['WORLD_SIZE']} processes, but {asked}. Make them agree.")
    nodes = int(env.get("SLURM_NNODES", hardware.nodes))
    if in_job and (int(env["SLURM_NTASKS"]), nodes) != (hardware.ranks, hardware.nodes):
        raise CovidnetError(
            f"SLURM gave this job {env['SLURM_NTASKS']} tasks on {nodes} nodes, but {asked}. "
            f"Ask for --nodes={hardware.nodes} --ntasks-per-node={devices}, and for more cores with --cpus-per-task."
        )
    if hardware.ranks > 1 and (by_torchrun or (in_job and "SLURM_STEP_NUM_TASKS" in env)):
        from lightning.pytorch.plugins.environments import SLURMEnvironment, TorchElasticEnvironment

        if by_torchrun:
            return TorchElasticEnvironment()
        env.setdefault("SLURM_NTASKS_PER_NODE", str(devices))  # Lightning insists on it, and --ntasks does not set it
        env.setdefault(
            "MASTER_PORT", str(15000 + (7 * int(env["SLURM_JOB_ID"]) + int(env.get("SLURM_STEP_ID", 0))) % 15000)
        )
        if hardware.nodes == 1:
            env.setdefault("MASTER_ADDR", "127.0.0.1")
        return SLURMEnvironment(auto_requeue=False)
    if hardware.nodes > 1:
        raise CovidnetError(
            f"trainer.num_nodes={hardware.nodes} needs srun or torchrun to start a process on each node."
        )
    return None


def _init_process_group(environment: Any, hardware: Hardware) -> None:
    """Joins the process group.

    A job may train several times. The store stays up in between, and a new prefix hides the last time's keys.
    """
    os.environ.update(MASTER_ADDR=environment.main_address, MASTER_PORT=str(environment.main_port))
    rank = environment.global_rank()
    store = _stores[0] if _stores else next(distributed.rendezvous("env://", rank, hardware.ranks))[0]
    _stores.append(distributed.PrefixStore(f"covidnet{len(_stores)}", store))
    backend = "nccl" if hardware.accelerator == "cuda" else "gloo"
    distributed.init_process_group(backend, store=_stores[-1], rank=rank, world_size=hardware.ranks)


def _run_on_new_ranks(function: Callable[[Item, Hardware], None], item: Item, hardware: Hardware) -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    count = hardware.ranks
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "WORLD_SIZE": str(count), "GROUP_RANK": "0"}
    shared |= {"OMP_NUM_THREADS": str(max(1, torch.get_num_threads() // count)), "TORCHELASTIC_USE_AGENT_STORE": ""}
    environments = [shared | {"RANK": str(rank), "LOCAL_RANK": str(rank)} for rank in range(count)]
    forked = allocation.can_fork() and not distributed.is_initialized()
    torch.cuda.empty_cache()
    with started(Workers(environments, count, forked, are_ranks=True)) as pool:
        # Each call waits for the others to join, so no worker can take two.
        pool.do(_run_as_rank, dict.fromkeys(range(count), (function, item, hardware)))


def _run_as_rank(function: Callable[[Item, Hardware], None], item: Item, hardware: Hardware) -> None:
    torch.set_num_threads(int(os.environ["OMP_NUM_THREADS"]))
    with explaining_gpu_errors():
        function(item, hardware)


def _broadcast_call(call: tuple[Any, ...] | None, timeout: timedelta) -> None:
    """Sends a call to the other ranks. Raises a RuntimeError if one is not listening within the timeout."""
    distributed.monitored_barrier(_channel, timeout)
    distributed.broadcast_object_list([call], group=_channel)


def _dismiss_other_ranks() -> bool:
    """Tells the other ranks to end, also after an error or a signal.

    Returns whether they got the message, which they cannot in the middle of a fold.
    """
    with signals_routed(lambda _: None), contextlib.suppress(RuntimeError):
        _broadcast_call(None, _TO_LEAVE_A_FOLD)
        return True
    return False


def _follow_rank_0() -> bool:
    """Makes the calls that rank 0 sends, and returns whether rank 0 has dismissed this rank.

    If not, rank 0 has ended, and has said why.
    """
    with signals_routed(lambda _: None):
        while True:
            received: list[Any] = [None]
            try:
                distributed.monitored_barrier(_channel, _NEXT_FOLD_TIMEOUT)
                distributed.broadcast_object_list(received, group=_channel)
            except RuntimeError:
                return False
            if received[0] is None:
                return True
            function, item, hardware = received[0]
            with contextlib.suppress(Interrupted, Diverged):  # all ranks meet these, and rank 0 ends the command
                function(item, hardware)
