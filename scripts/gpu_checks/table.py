"""Runs the parts of the check, and prints their rows as one Markdown table."""

import contextlib
import platform
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import lightning
import torch
from benchmarks.measuring import print_header, print_row

from covidnet.resources import allowed_cores

SAME_KERNELS = 1e-6
"""The limit where the same arithmetic is done twice."""
OTHER_KERNELS = 1e-3
"""The limit where batches of other sizes, or another device, round otherwise."""


@dataclass(frozen=True)
class Bench:
    device: torch.device
    folder: Path  # for temporary files
    deadline: float  # by `time.monotonic`

    @property
    def is_gpu(self) -> bool:
        return self.device.type == "cuda"

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0)

    @property
    def overrides(self) -> dict[str, object]:
        """The config keys that keep a run to this device and this folder."""
        one_card = {"trainer.devices": [0]} if self.is_gpu else {}
        return {"trainer.accelerator": self.device.type, "resources.cache": str(self.folder / "cache"), **one_card}


class Row(NamedTuple):
    what: str
    found: str
    verdict: Literal["ok", "WRONG", "slow", "not run", "measured"]


def within(what: str, differences: Mapping[str, tuple[float, float]]) -> Row:
    """Makes the row of some named differences, each with its limit. NaN is past any limit."""
    is_right = all(difference <= limit for difference, limit in differences.values())
    texts = [
        f"{name} {difference:.1g}" if difference <= limit else f"{name} {difference:.2g} (limit {limit:g})"
        for name, (difference, limit) in differences.items()
    ]
    return Row(what, ", ".join(texts), "ok" if is_right else "WRONG")


def relative_error(found: torch.Tensor, expected: torch.Tensor) -> float:
    return float((found - expected).norm() / expected.norm().clamp(min=1e-3))


def unless_it_fails(what: str, make_row: Callable[[], Row]) -> Row:
    try:
        return make_row()
    except Exception as error:
        return _row_of_error(what, error)


def print_table(checks: Mapping[str, Callable[[Bench], Iterable[Row]]], bench: Bench) -> bool:
    """Prints each row as soon as it is known, and tells whether none is wrong."""
    started = time.monotonic()
    print_header(_describe_machine(bench), ["Check", "Found", "Verdict"])
    verdicts: Counter[str] = Counter()
    for name, check in checks.items():
        for row in _rows(name, check, bench):
            print_row(*row)
            verdicts[row.verdict] += 1
    counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
    print(f"\n{counts}, in {time.monotonic() - started:.0f} s.")
    return not verdicts["WRONG"]


@contextlib.contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Keeps covidnet's progress out of the table."""
    with path.open("a", encoding="utf-8") as log, contextlib.redirect_stderr(log):
        yield


def _rows(name: str, check: Callable[[Bench], Iterable[Row]], bench: Bench) -> Iterator[Row]:
    if not bench.seconds_left:
        yield Row(name, "no time was left; name this part to run it alone", "not run")
        return
    try:
        yield from check(bench)
    except Exception as error:
        yield _row_of_error(name, error)


def _row_of_error(what: str, error: Exception) -> Row:
    traceback.print_exception(error, file=sys.stderr)
    first_line = str(error).partition("\n")[0].replace("|", "/")
    return Row(what, f"{type(error).__name__}: {first_line}", "WRONG")


def _describe_machine(bench: Bench) -> str:
    device = "The CPU"
    if bench.is_gpu:
        device = f"{torch.cuda.get_device_name()}, CUDA {torch.version.cuda}, cuDNN {torch.backends.cudnn.version()}"
    versions = f"Python {platform.python_version()}, torch {torch.__version__}, Lightning {lightning.__version__}"
    return f"{device}; {allowed_cores()} cores, {platform.system()}, {versions}"
