"""Who starts the processes of a distributed fold, and where they meet."""

import os
import subprocess
from dataclasses import dataclass

from covidnet.errors import CovidnetError
from covidnet.pipeline.hardware import Hardware


@dataclass(frozen=True)
class Seat:
    rank: int
    address: str
    port: int


def given_seat(hardware: Hardware) -> Seat | None:
    """This process's place if srun or torchrun started it among others; None if it must start them itself."""
    env, devices = os.environ, len(hardware.devices)
    size, asked = (
        devices * hardware.nodes,
        f"trainer.devices x trainer.num_nodes is {devices} x {hardware.nodes}",
    )
    if "TORCHELASTIC_RUN_ID" in env:
        if int(env["WORLD_SIZE"]) != size:
            raise CovidnetError(f"torchrun started {env['WORLD_SIZE']} processes, but {asked}. Make them agree.")
        return Seat(int(env["RANK"]), env["MASTER_ADDR"], int(env["MASTER_PORT"])) if size > 1 else None
    in_batch_job = "SLURM_NTASKS" in env and env.get("SLURM_JOB_NAME") not in ("bash", "interactive")
    if in_batch_job and (int(env["SLURM_NTASKS"]), int(env.get("SLURM_NNODES", hardware.nodes))) != (
        size,
        hardware.nodes,
    ):
        raise CovidnetError(
            f"SLURM gave this job {env['SLURM_NTASKS']} tasks on {env.get('SLURM_NNODES', 1)} nodes, but {asked}. "
            f"Ask for --nodes={hardware.nodes} --ntasks-per-node={devices}, and for more cores with --cpus-per-task."
        )
    if in_batch_job and size > 1 and "SLURM_STEP_NUM_TASKS" in env:
        # Ports from the job's number keep two jobs on one node apart.
        port = 15000 + (int(env["SLURM_JOB_ID"]) * 7 + int(env.get("SLURM_STEP_ID", 0))) % 15000
        address = env.get("MASTER_ADDR") or ("127.0.0.1" if hardware.nodes == 1 else _first_node())
        return Seat(int(env["SLURM_PROCID"]), address, int(env.get("MASTER_PORT", port)))
    if hardware.nodes > 1:
        raise CovidnetError(
            f"trainer.num_nodes={hardware.nodes} needs srun or torchrun to start a process on each node."
        )
    return None


def _first_node() -> str:
    nodes = os.environ.get("SLURM_STEP_NODELIST") or os.environ["SLURM_JOB_NODELIST"]
    return subprocess.check_output(["scontrol", "show", "hostnames", nodes], text=True).split()[0]
