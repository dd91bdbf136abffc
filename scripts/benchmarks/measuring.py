"""Timing, peak memory, and the audio that all parts share."""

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
from covidnet.data.audio_files import audio_in

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the peak above the start: on the GPU if there is one, else of the process


def cost(work: Callable[[], object]) -> Cost:
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    if DEVICE.type == "cuda":
        torch.cuda.reset_peak_memory_stats()
    held = torch.cuda.memory_allocated() if DEVICE.type == "cuda" else 0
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
    peak = torch.cuda.max_memory_allocated() - held if DEVICE.type == "cuda" else max(sizes) - sizes[0]
    return Cost(seconds, peak / 2**20)


def race(*works: Callable[[], object], rounds: int = 5, patience: float = 3) -> list[Cost]:
    """Each one's best time and highest peak. They take turns, and a slow one stops after two rounds."""
    costs: list[list[Cost]] = [[] for _ in works]
    for _ in range(rounds):
        for work, own in zip(works, costs, strict=True):
            if len(own) < 2 or sum(seconds for seconds, _ in own) < patience:
                time.sleep(0.2)  # the last one's idle threads spin for a while, and would slow this one
                own.append(cost(work))
    return [Cost(min(c.seconds for c in own), max(c.megabytes for c in own)) for own in costs]


def clips(folder: Path | None, count: int, sample_rate: int = 44100) -> list[np.ndarray]:
    """Cleaned recordings from a folder; without one, bursts of noise of 1 to 10 s."""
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
