"""Time and memory of the commands at 2,000 and 20,000 recordings. It needs about 5 GB of disk."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import soundfile

from benchmarks.measuring import print_header, print_row


def grow(audio: Path | None) -> None:
    columns = ["Recordings", "inspect, s", "inspect again, s", "train, s", "train's peak MB"]
    print_header("Clips of 1 s; training is log-Mel extraction and one epoch of one fold, cut to 20 steps", columns)
    rng = np.random.default_rng(0)
    for count in (2_000, 20_000):
        with tempfile.TemporaryDirectory() as place:
            for index in range(count):
                Path(place, "np"[index % 2]).mkdir(exist_ok=True)
                soundfile.write(Path(place, "np"[index % 2], f"{index}.wav"), rng.uniform(-1, 1, 44100), 44100)
            cache = f"resources.cache={place}/.cache"
            looks = [_measured("inspect", place, cache)[0] for _ in range(2)]
            options = ["--config", "mel_bilstm", "--data", place, "--out", f"{place}/.run", "--fold", "0"]
            print_row(
                count,
                *looks,
                *_measured("train", *options, cache, "trainer.max_epochs=1", "trainer.limit_train_batches=20"),
            )


def _measured(*arguments: str) -> tuple[int, int]:
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "covidnet", *arguments], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.05)
    if process.returncode:
        sys.exit(process.returncode)
    return round(time.perf_counter() - started), peak // 2**20
