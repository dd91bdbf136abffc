"""The main job as a user types it, on a corpus of DiCOVA's size and from an empty cache."""

import contextlib
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

import torch

import covidnet
from gpu_checks.corpora import DICOVA_PEOPLE, write_like_dicova
from gpu_checks.table import Bench, Row

_AIM_SECONDS = 180
_LEAST_AUC = 0.9
_ON_A_CPU = {
    "data.folds": 2,
    "model.units": 8,
    "model.layers": 1,
    "training.learning_rate": 0.02,
    "training.batch_size": 16,
    "training.min_batches": 10,
    "trainer.max_epochs": 2,
}


def check(bench: Bench) -> Iterator[Row]:
    people = DICOVA_PEOPLE if bench.is_gpu else 24
    what = f"A whole run of fbcqt_bilstm, {people} people with three sounds"
    manifest = write_like_dicova(bench.folder / "large", people, 1 if bench.is_gpu else 0.15)
    out = bench.folder / "whole-run"
    keys = bench.overrides if bench.is_gpu else bench.overrides | _ON_A_CPU
    command = [sys.executable, "-m", "covidnet", "train", "--config", "fbcqt_bilstm"]
    command += ["--data", str(manifest), "--out", str(out), *(f"{key}={value}" for key, value in keys.items())]
    started = time.monotonic()
    try:
        with _sampling_load(bench) as loads:
            ended = subprocess.run(command, capture_output=True, text=True, timeout=bench.seconds_left)
    except subprocess.TimeoutExpired:
        yield Row(what, f"not finished after {time.monotonic() - started:.0f} s, when the time was up", "not run")
        return
    seconds = time.monotonic() - started
    if ended.returncode:
        print(ended.stderr, file=sys.stderr)
        yield Row(what, f"it ended with status {ended.returncode}", "WRONG")
        return
    run = covidnet.Run(out)
    auc = run.metrics["tracks"]["fusion"]["auc"]
    found = f"AUC {auc:.2f}, {'with' if run.report.exists() else 'without'} its report"
    yield Row(what, found, "ok" if auc >= _LEAST_AUC and run.report.exists() else "WRONG")
    if not bench.is_gpu:
        yield Row("Its time", f"{seconds:.0f} s", "measured")
        return
    busy = f"the card is busy {statistics.mean(loads):.0f}% of it" if loads else "nvidia-smi does not tell the load"
    yield Row("Its time", f"{seconds:.0f} s (aim {_AIM_SECONDS}); {busy}", "ok" if seconds < _AIM_SECONDS else "slow")


@contextlib.contextmanager
def _sampling_load(bench: Bench) -> Iterator[list[int]]:
    """Gives a list that gets, at the end, the percentage of each half second in which a kernel ran."""
    loads: list[int] = []
    if not bench.is_gpu or not shutil.which("nvidia-smi"):
        yield loads
        return
    card = f"--id=GPU-{torch.cuda.get_device_properties(bench.device).uuid}"
    query = ["nvidia-smi", card, "--query-gpu=utilization.gpu", "--format=csv,noheader,nounits", "--loop-ms=500"]
    with subprocess.Popen(query, stdout=subprocess.PIPE, text=True) as sampler:
        try:
            yield loads
        finally:
            sampler.terminate()
        loads += [int(line) for line in sampler.communicate()[0].split() if line.isdigit()]
