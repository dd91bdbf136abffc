"""Where a fold's ranks come from. Lightning starts and connects them, and this file gets the fold to them.

Under srun or torchrun every rank runs the whole command, and rank 0 tells the others which fold is next. Otherwise
Lightning would start them by running the user's script again, so a fold on several devices gets a small script of its
own, `covidnet.training.fold_script`.
"""

import contextlib
import os
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from typing import Any

import torch
from torch import distributed

from covidnet.errors import CovidnetError, Interrupted
from covidnet.hardware import Hardware, share_cores
from covidnet.training.fold_job import FoldJob
from covidnet.training.fold_script import run_fold_script
from covidnet.training.signals import signals_routed

_FOR_NEXT_FOLD = timedelta(days=7)  # rank 0 may be extracting a large corpus


def cluster_environment(hardware: Hardware) -> Any:
    """Lightning's, if srun or torchrun started this process among others."""
    env, devices = os.environ, len(hardware.devices)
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


@contextlib.contextmanager
def ranks(hardware: Hardware, strategy: str) -> Iterator[tuple[bool, Callable[[FoldJob], None] | None]]:
    """Gives whether this is rank 0 and, if a fold is to have ranks, a function that trains one on them all.

    The other ranks have done their part by then.
    """
    environment = cluster_environment(hardware)
    if environment is None:
        is_plain = hardware.ranks == 1 and strategy == "auto"
        yield True, None if is_plain else partial(_train_here, hardware=hardware)
        return
    if strategy not in ("auto", "ddp") and not strategy.startswith("ddp_find"):
        raise CovidnetError(
            f"trainer.strategy={strategy} starts processes of its own. Under srun or torchrun, use ddp."
        )
    import lightning

    from covidnet.training.network_fold import hardware_arguments, quietly, train_network

    share_cores(1 if "SLURM_CPUS_PER_TASK" in os.environ else len(hardware.devices))
    os.environ["OMP_NUM_THREADS"] = str(torch.get_num_threads())  # else Lightning takes the whole node's cores
    with quietly():
        trainer = lightning.Trainer(logger=False, **hardware_arguments(hardware, {}, environment))
        trainer.strategy.setup_environment()
    group: Any = distributed.new_group(backend="gloo", timeout=_FOR_NEXT_FOLD)

    def train_on_all(job: FoldJob) -> None:
        distributed.broadcast_object_list([job], group=group)
        train_network(job, hardware, environment)

    try:
        if trainer.is_global_zero:
            yield True, train_on_all
            distributed.broadcast_object_list([None], group=group)
            return
        with signals_routed(lambda _: None):
            while job := _next_job(group):
                with contextlib.suppress(Interrupted):  # it is rank 0 that ends the command
                    train_network(job, hardware, environment)
        yield False, None
    finally:
        distributed.destroy_process_group()


def _next_job(group: Any) -> FoldJob | None:
    box = [None]
    with contextlib.suppress(RuntimeError):  # rank 0 has ended, and has said why
        distributed.broadcast_object_list(box, group=group)
    return box[0]


def _train_here(job: FoldJob, hardware: Hardware) -> None:
    if hardware.ranks == 1 and job.data.config.trainer.get("strategy", "auto") == "auto":
        from covidnet.training.network_fold import train_network

        train_network(job, hardware)
    else:
        run_fold_script(job, hardware)
