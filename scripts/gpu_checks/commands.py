"""The commands and functions that take a device, but for `train` and `predict`, on the GPU and on the CPU."""

import numpy as np
import soundfile
import torch

import covidnet
from gpu_checks.jobs import Job, small_corpus
from gpu_checks.table import OTHER_KERNELS, Bench, Row, relative_error, within


def compare(what: str, bench: Bench) -> Row:
    run = Job("quick", "binary", final=True).train(bench, "with-final")
    found, expected = _results(run, bench, bench.device.type, "found"), _results(run, bench, "cpu", "expected")
    errors = {name: relative_error(torch.tensor(found[name]), torch.tensor(expected[name])) for name in expected}
    return within(what, {name: (error, OTHER_KERNELS) for name, error in errors.items()})


def _results(run: covidnet.Run, bench: Bench, device: str, name: str) -> dict[str, np.ndarray]:
    folder = bench.folder / f"commands-{name}"
    file = small_corpus(bench) / "2.wav"
    waveform, rate = soundfile.read(file)
    waveform = waveform[::-1].copy()  # which the run does not know, and so gives to all its models
    own_cache = {"resources.cache": str(folder / "cache")}
    covidnet.extract(
        "fbcqt_bilstm", small_corpus(bench) / "binary.csv", folder / "features", overrides=own_cache, device=device
    )
    return {
        "load": np.array([covidnet.load(run, device=device, check=False).score(waveform, rate)]),
        "the final model": np.array([covidnet.load(run, final=True, device=device, check=False).score(waveform, rate)]),
        "embed": covidnet.load(run, device=device, check=False).embed(waveform, rate),
        "explain": covidnet.explain(run, file, folder / "explanation.html", device=device)
        .over_time["score"]
        .to_numpy(),
        "extract": np.load(folder / "features" / "cough" / "2.npy"),
    }
