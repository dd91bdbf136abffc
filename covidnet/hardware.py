"""Chooses the devices, threads and precision on this machine, and explains a GPU's failures."""

import contextlib
import re
import subprocess
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

from covidnet.console import warn
from covidnet.errors import CovidnetError, GpuIsFull
from covidnet.resources import allowed_cores

DEVICE_KEYS = ("accelerator", "devices", "num_nodes")

# The messages of torch, cuBLAS, cuDNN 8 and 9, and cuFFT. cuFFT reports a lack of memory as an internal error.
_OUT_OF_MEMORY = re.compile("out of memory|ALLOC_FAILED|DEVICE_ALLOCATION_FAILED|CUFFT_INTERNAL_ERROR")
_UPDATE_ADVICE = "Update the NVIDIA driver, or install a torch built for this driver and card (see pytorch.org)."
_CPU_ADVICE = "To do without, give trainer.accelerator=cpu, or --device cpu."


@dataclass(frozen=True)
class Hardware:
    accelerator: str  # 'cpu', 'cuda' or 'mps'
    devices: list[int]  # on each node
    nodes: int
    strategy: str = "auto"  # Lightning's

    @property
    def ranks(self) -> int:
        return len(self.devices) * self.nodes

    @property
    def has_ranks(self) -> bool:
        """Tells whether a fold needs a process group, even a group of one."""
        return self.ranks > 1 or self.strategy != "auto"

    @property
    def device(self) -> torch.device:
        """Returns the first device that this node uses."""
        return torch.device("cuda", self.devices[0]) if self.accelerator == "cuda" else torch.device(self.accelerator)

    def precision(self, trainer: Mapping[str, Any]) -> Any:
        asked = trainer.get("precision", "auto")
        if asked == "auto":
            return "bf16-mixed" if self._has_bfloat16() else "32-true"
        if str(asked) not in ("32", "32-true", "bf16", "bf16-mixed", "16", "16-mixed"):
            raise CovidnetError(f"trainer.precision: expected auto, 32, bf16-mixed or 16-mixed, found '{asked}'.")
        return "bf16-mixed" if str(asked).startswith("16") and self.accelerator == "cpu" else asked

    def _has_bfloat16(self) -> bool:
        """Tells whether the device has native bfloat16. Emulated bfloat16 is slower than float32."""
        if self.accelerator != "cpu":
            return self.accelerator == "cuda" and torch.cuda.get_device_capability(self.device) >= (8, 0)
        with contextlib.suppress(OSError):
            flags = Path("/proc/cpuinfo").read_text().split()
            return torch.backends.mkldnn.is_available() and ("avx512_bf16" in flags or "amx_bf16" in flags)
        return False

    @property
    def name(self) -> str:
        kind = torch.cuda.get_device_name(self.device) if self.accelerator == "cuda" else self.accelerator.upper()
        return f"{kind} x {self.ranks}" if self.ranks > 1 else kind

    def __str__(self) -> str:
        return f"{self.name}, threads: {torch.get_num_threads()}"


CPU = Hardware("cpu", [0], 1)


def choose_hardware(trainer: Mapping[str, Any]) -> Hardware:
    accelerator = _choose_accelerator(trainer.get("accelerator", "auto"), "trainer.accelerator")
    devices = trainer.get("devices", 1)
    nodes = trainer.get("num_nodes", 1)
    gpus = torch.cuda.device_count()
    if accelerator == "cuda" and gpus > 1 and "devices" not in trainer:
        free = free_gpu_bytes(alike_gpus())
        devices = [max(free, key=free.__getitem__)]
    if devices in ("auto", -1):
        devices = gpus if accelerator == "cuda" else 1
    if isinstance(devices, list) and accelerator == "cpu":
        raise CovidnetError(f"trainer.devices={devices} names GPUs, and this run has none. Give a count.")
    devices = list(range(devices)) if isinstance(devices, int) else devices
    if not (isinstance(devices, list) and devices and all(isinstance(index, int) for index in devices)):
        raise CovidnetError(f"trainer.devices: expected a count or a list of GPUs, found {trainer['devices']!r}.")
    if not isinstance(nodes, int) or nodes < 1:
        raise CovidnetError(f"trainer.num_nodes: expected a count, found {nodes!r}.")
    visible = gpus if accelerator == "cuda" else 1
    if accelerator != "cpu" and max(devices) >= visible:
        raise CovidnetError(
            f"trainer.devices={trainer['devices']}, but this job sees {visible} GPUs. Ask for them per node."
        )
    return Hardware(accelerator, devices, nodes)


def alike_gpus() -> list[int]:
    """Returns the GPUs of the same model as the first one. They all round alike."""
    names = [torch.cuda.get_device_name(index) for index in range(torch.cuda.device_count())]
    return [index for index, name in enumerate(names) if name == names[0]]


def free_gpu_bytes(gpus: Iterable[int]) -> dict[int, int]:
    """Returns the free memory of each GPU.

    The driver is asked first. Torch has to start CUDA on a GPU to ask, which itself takes memory there.
    """
    by_uuid = {}
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        query = ["nvidia-smi", "--query-gpu=uuid,memory.free", "--format=csv,noheader,nounits"]
        answer = subprocess.run(query, capture_output=True, text=True, check=True, timeout=30).stdout
        by_uuid = {uuid: int(mebibytes) * 2**20 for uuid, mebibytes in re.findall(r"GPU-(\S+), (\d+)", answer)}
    free = dict.fromkeys(gpus, 0)
    for index in free:
        with contextlib.suppress(RuntimeError):  # too full even to start on
            uuid = str(torch.cuda.get_device_properties(index).uuid) if by_uuid else ""
            free[index] = by_uuid[uuid] if uuid in by_uuid else torch.cuda.mem_get_info(index)[0]
    return free


def choose_device(name: Any) -> torch.device:
    """Returns the device for a name: auto, cpu, gpu, cuda, cuda:1 and so on, or mps."""
    numbered = re.fullmatch(r"cuda:(\d+)", str(name))
    index = int(numbered[1]) if numbered else 0
    accelerator = _choose_accelerator("cuda" if numbered else name, "The device")
    if accelerator == "cuda" and index >= torch.cuda.device_count():
        raise CovidnetError(f"There is no {name}: this job sees {torch.cuda.device_count()} GPUs, counted from 0.")
    device = Hardware(accelerator, [index], 1).device
    require_usable(device)
    return device


def require_usable(device: torch.device) -> None:
    """Tries a computation on the device, since torch also lists cards that it has no code for."""
    try:
        torch.ones(2, device=device).sum().item()
    except (RuntimeError, AssertionError) as error:
        cause = str(error).partition("\n")[0]
        problem = f"The GPU {device} cannot be used: {cause}."
        if re.search("out of memory|busy", cause):
            raise GpuIsFull(f"{problem} Choose another, or wait until it is free. {_CPU_ADVICE}") from error
        raise CovidnetError(f"{problem} {_UPDATE_ADVICE} {_CPU_ADVICE}") from error


def _choose_accelerator(name: Any, key: str) -> str:
    asked = str(name).lower()
    if asked not in ("auto", "cpu", "gpu", "cuda", "mps"):
        raise CovidnetError(f"{key} is '{asked}'. Expected auto, cpu, gpu, cuda or mps.")
    if asked in ("mps", "gpu") and torch.backends.mps.is_available():
        return "mps"
    if asked == "mps":
        raise CovidnetError(f"{key} is 'mps', but torch finds no Apple GPU here. {_CPU_ADVICE}")
    if asked == "cpu":
        return "cpu"
    with warnings.catch_warnings(record=True, action="always") as caught:  # an old driver is only warned of
        if torch.cuda.is_available():
            return "cuda"
    problem = ""
    if caught or torch.cuda.device_count():
        cause = str(caught[0].message).splitlines()[0] if caught else "CUDA does not start"
        problem = f"a GPU is present, but torch cannot use it ({cause}). {_UPDATE_ADVICE}"
    if asked != "auto":
        problem = problem or "torch finds no CUDA GPU here. Ask the cluster for one."
        raise CovidnetError(f"{key} is '{asked}', but {problem} {_CPU_ADVICE}")
    if problem:
        warn(f"{problem} The CPU is used instead.")
    return "cpu"


@contextlib.contextmanager
def explaining_gpu_errors() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if not isinstance(error, torch.OutOfMemoryError) and not _OUT_OF_MEMORY.search(str(error)):
            raise
        raise GpuIsFull(
            "The GPU ran out of memory. Free it of other programs, or use a larger one. Or ask for less at a time: "
            "resources.batch_memory_mb for features, or training.batch_size in a new run. " + _CPU_ADVICE
        ) from error


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """Keeps float32 from being rounded to TF32, so that scores depend on neither the device nor a user's setting."""
    backends: Any = torch.backends
    cudnn = backends.cudnn
    settings = [(cudnn, "deterministic", True), (cudnn, "benchmark", False), (cudnn, "allow_tf32", False)]
    # Torch has an older and a newer switch for each, and will not read the older one where the two disagree.
    operations = (backends.cuda.matmul, backends.mkldnn.matmul, cudnn.conv, cudnn.rnn)
    precisions = [operation.fp32_precision for operation in operations]
    with contextlib.ExitStack() as restore:
        for operation, value in zip(operations, precisions, strict=True):
            restore.callback(setattr, operation, "fp32_precision", value)
        with contextlib.suppress(RuntimeError):
            restore.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
            torch.set_float32_matmul_precision("highest")
        for owner, name, value in settings:
            with contextlib.suppress(RuntimeError):
                restore.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, value)
        for operation in operations:
            operation.fp32_precision = "ieee"
        yield


@contextlib.contextmanager
def repeatable_kernels() -> Iterator[None]:
    """Has a GPU add in a fixed order, so that a training gives the same scores each time, resumed or not.

    Torch warns of an operation that has no such kernel. A stricter setting of the user's stays.
    """
    if torch.are_deterministic_algorithms_enabled():
        yield
        return
    torch.use_deterministic_algorithms(True, warn_only=True)
    try:
        # The fused kernels of attention are repeatable only under the strict setting.
        with sdpa_kernel(SDPBackend.MATH), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*CUBLAS_WORKSPACE_CONFIG")  # which matters only with several streams
            yield
    finally:
        torch.use_deterministic_algorithms(False)


def share_cores(processes: int = 1) -> None:
    """Keeps torch within this process's part of the job's cores."""
    torch.set_num_threads(max(1, min(torch.get_num_threads(), allowed_cores() // processes)))
