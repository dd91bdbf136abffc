"""Timing, peak memory, and the audio that all parts share."""

import statistics
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import torch

from covidnet.audio.clean import clean
from covidnet.audio.decode import decode_file
from covidnet.config import AudioConfig
from covidnet.corpus.audio_files import audio_in

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the peak above the start: on the GPU if there is one, else of the process


def measure_cost(work: Callable[[], object]) -> Cost:
    process = psutil.Process()
    done = threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    if DEVICE.type == "cuda":
        torch.cuda.reset_peak_memory_stats()
    allocated_before = torch.cuda.memory_allocated() if DEVICE.type == "cuda" else 0
    watcher = threading.Thread(target=watch)
    watcher.start()
    started = time.perf_counter()
    try:
        work()
        if DEVICE.type == "cuda":
            torch.cuda.synchronize()
    finally:
        seconds = time.perf_counter() - started
        done.set()
        watcher.join()
    peak = torch.cuda.max_memory_allocated() - allocated_before if DEVICE.type == "cuda" else max(sizes) - sizes[0]
    return Cost(seconds, peak / 2**20)


def best_costs(*works: Callable[[], object], rounds: int = 5, patience: float = 3) -> list[Cost]:
    """Returns each work's best time and highest peak. They take turns, and a slow one stops after two rounds."""
    costs: list[list[Cost]] = [[] for _ in works]
    for _ in range(rounds):
        for work, work_costs in zip(works, costs, strict=True):
            if len(work_costs) < 2 or sum(seconds for seconds, _ in work_costs) < patience:
                time.sleep(0.2)  # the last one's idle threads spin for a while, and would slow this one
                work_costs.append(measure_cost(work))
    return [
        Cost(min(cost.seconds for cost in work_costs), max(cost.megabytes for cost in work_costs))
        for work_costs in costs
    ]


class Timings(NamedTuple):
    seconds: list[float]  # of one call, in each round
    megabytes: float

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)


def time_in_turns(*works: Callable[[], object], rounds: int, patience: float, turn: float = 0.2) -> list[Timings]:
    """Times each work once a round, so that a slow spell of the machine falls on all alike.

    A first call warms each up, and a quick one is repeated for `turn` seconds. From the third round on, all
    stop once the rounds have taken `patience` seconds.
    """
    peaks = [measure_cost(work).megabytes for work in works]
    times: list[list[float]] = [[] for _ in works]
    deadline = time.perf_counter() + patience
    for finished in range(1, rounds + 1):
        for work, work_times in zip(works, times, strict=True):
            time.sleep(turn)  # the last one's idle threads spin for a while, and would slow this one
            work_times.append(_seconds_per_call(work, turn))
        if finished >= 3 and time.perf_counter() > deadline:
            break
    return [Timings(work_times, peak) for work_times, peak in zip(times, peaks, strict=True)]


def _seconds_per_call(work: Callable[[], object], turn: float) -> float:
    calls = 0
    seconds = 0.0
    started = time.perf_counter()
    while seconds < turn:
        work()
        if DEVICE.type == "cuda":
            torch.cuda.synchronize()
        calls += 1
        seconds = time.perf_counter() - started
    return seconds / calls


def format_spread(values: Sequence[float], decimals: int) -> str:
    """Formats the median, with the minimum and the maximum in brackets."""
    return f"{statistics.median(values):.{decimals}f} ({min(values):.{decimals}f} to {max(values):.{decimals}f})"


def load_clips(folder: Path | None, count: int, sample_rate: int = 44100) -> list[np.ndarray]:
    """Returns cleaned recordings from a folder or, without a folder, bursts of noise of 1 to 10 s."""
    if folder:
        paths = audio_in(folder)
        config = AudioConfig(sample_rate=sample_rate)
        return [clean(decode_file(path, 600), config) for path in paths[:: max(1, len(paths) // count)][:count]]
    rng = np.random.default_rng(0)
    lengths = (np.clip(rng.lognormal(1.2, 0.5, count), 1, 10) * sample_rate).astype(int)
    return [(rng.uniform(-1, 1, n) * np.sin(np.arange(n) * 7 / sample_rate) ** 4).astype(np.float32) for n in lengths]


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(title: str, columns: Sequence[str]) -> None:
    print(f"\n{title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))
