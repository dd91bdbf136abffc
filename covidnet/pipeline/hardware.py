"""The devices, threads and precision that a config's `trainer` keys come to on this machine."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from covidnet.errors import CovidnetError
from covidnet.resources import allowed_cores


@dataclass(frozen=True)
class Hardware:
    accelerator: str  # 'cpu' or 'cuda'
    devices: list[int]  # on each node
    nodes: int

    def device(self, local_rank: int = 0) -> torch.device:
        return torch.device("cuda", self.devices[local_rank]) if self.accelerator == "cuda" else torch.device("cpu")

    def precision_for(self, trainer: Mapping[str, Any]) -> Any:
        """Each network of a recipe has its own."""
        precision, is_gpu = trainer.get("precision", "auto"), self.accelerator == "cuda"
        if precision == "auto":
            native = torch.cuda.get_device_capability(self.devices[0]) >= (8, 0) if is_gpu else _cpu_has_bfloat16()
            return "bf16-mixed" if native else "32-true"
        if str(precision) not in ("32", "32-true", "bf16", "bf16-mixed", "16", "16-mixed"):
            raise CovidnetError(f"trainer.precision: expected auto, 32, bf16-mixed or 16-mixed, found '{precision}'.")
        return "bf16-mixed" if str(precision) in ("16", "16-mixed") and not is_gpu else precision

    def __str__(self) -> str:
        kind = torch.cuda.get_device_name(self.device()) if self.accelerator == "cuda" else "CPU"
        ranks = len(self.devices) * self.nodes
        return f"{kind}{f' x {ranks}' if ranks > 1 else ''}, threads: {torch.get_num_threads()}"


def choose_hardware(trainer: Mapping[str, Any]) -> Hardware:
    asked, gpus = str(trainer.get("accelerator", "auto")).lower(), torch.cuda.device_count()
    if asked not in ("auto", "cpu", "gpu", "cuda"):
        raise CovidnetError(f"trainer.accelerator: expected auto, cpu or gpu (CUDA), found '{asked}'.")
    if asked in ("gpu", "cuda") and not torch.cuda.is_available():
        raise CovidnetError(
            f"trainer.accelerator is '{asked}', but torch finds no CUDA GPU here. "
            "Ask the cluster for one, or set trainer.accelerator=cpu."
        )
    accelerator = "cuda" if asked != "cpu" and torch.cuda.is_available() else "cpu"
    devices, nodes = trainer.get("devices", 1), trainer.get("num_nodes", 1)
    if devices in ("auto", -1):
        devices = gpus if accelerator == "cuda" else 1
    if isinstance(devices, list) and accelerator == "cpu":
        raise CovidnetError(f"trainer.devices={devices} names GPUs, and this run has none. Give a count.")
    devices = list(range(devices)) if isinstance(devices, int) else devices
    if not (isinstance(devices, list) and devices and all(isinstance(index, int) for index in devices)):
        raise CovidnetError(f"trainer.devices: expected a count or a list of GPUs, found {trainer['devices']!r}.")
    if not isinstance(nodes, int) or nodes < 1:
        raise CovidnetError(f"trainer.num_nodes: expected a count, found {nodes!r}.")
    if accelerator == "cuda" and max(devices) >= gpus:
        raise CovidnetError(
            f"trainer.devices={trainer['devices']}, but this job sees {gpus} GPUs. Ask for them per node."
        )
    return Hardware(accelerator, devices, nodes)


def share_cores(processes: int = 1) -> None:
    """Keeps torch within this process's part of the job's cores."""
    torch.set_num_threads(max(1, min(torch.get_num_threads(), allowed_cores() // processes)))


def _cpu_has_bfloat16() -> bool:
    """Emulated bfloat16 is slower than float32."""
    with contextlib.suppress(OSError):
        flags = Path("/proc/cpuinfo").read_text().split()
        return torch.backends.mkldnn.is_available() and ("avx512_bf16" in flags or "amx_bf16" in flags)
    return False
