"""The cough finder's speed, and exported files beside `covidnet predict`."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import onnxruntime
import soundfile

import covidnet
from benchmarks.measuring import Cost, best_costs, load_clips, measure_cost, print_header, print_row
from covidnet.audio.bands import band_powers
from covidnet.audio.cough_finder import shipped_finder
from covidnet.corpus.demo import make_demo

_SYSTEMS = {
    "`quick.yaml`": ("quick", ["audio.sample_rate=16000", "training.min_batches=2", "training.refit=false"]),
    **{name: ("mel_bilstm", [f"frontend.name={name}"]) for name in ("logmel", "mfcc", "cqt", "fbcqt", "cqcc")},
    **{name: ("mel_bilstm", [f"frontend.name={name}"]) for name in ("tecc", "iacc", "rasta_plp")},
}
_SHORT_TRAINING = ["data.modalities=cough", "trainer.max_epochs=1", "trainer.limit_train_batches=2"]
_MINIMAL_APP = """
import sys, onnxruntime, soundfile
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
session = onnxruntime.InferenceSession(sys.argv[1], options)
print(session.run(["score"], {"waveform": soundfile.read(sys.argv[2], dtype="float32")[0]}))
"""


def cough_finder(audio: Path | None) -> None:
    print_header("An hour of sound, already decoded", ["Rate", "Seconds", "Of which its spectrogram alone"])
    for rate in (16000, 48000):
        minute = np.resize(np.concatenate(load_clips(audio, 30, rate)), 60 * rate)
        whole, bands = best_costs(
            partial(shipped_finder().find_in_blocks, [minute] * 60, rate),
            lambda: [band_powers(minute, rate) for _ in range(60)],  # noqa: B023
            rounds=2,
        )
        print_row(rate, f"{whole.seconds:.1f}", f"{bands.seconds:.1f}")


def exported(audio: Path | None) -> None:
    """Times exported files beside `predict`.

    The models are barely trained, which changes neither their size nor their speed.
    """
    columns = ["System", "MB", "Seconds a cough", "Cold start", "`predict`'s", "Ratio"]
    print_header("Five folds in one file, on one thread, for a cough of 4 s", columns)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    with tempfile.TemporaryDirectory() as scratch:
        corpus = make_demo(Path(scratch, "corpus"), 20)
        cough = f"{scratch}/cough.wav"
        file = f"{scratch}/model.onnx"
        for name, (config, overrides) in _SYSTEMS.items():
            run = covidnet.train(
                config, corpus, f"{scratch}/run", overrides=[*_SHORT_TRAINING, *overrides], overwrite=True
            )
            session = onnxruntime.InferenceSession(covidnet.export(run, file), options)
            rate = int(session.get_modelmeta().custom_metadata_map["sample_rate"])
            waveform = np.resize(np.concatenate(load_clips(audio, 3, rate)), 4 * rate)
            soundfile.write(cough, waveform, rate)
            (per_cough,) = best_costs(partial(session.run, ["score"], {"waveform": waveform}), rounds=2)
            app_start = _cold_start("-c", _MINIMAL_APP, file, cough)
            predict_start = _cold_start("-m", "covidnet", "predict", str(run.path), cough)
            seconds = (f"{cost.seconds:.2f}" for cost in (per_cough, app_start, predict_start))
            print_row(
                name,
                f"{Path(file).stat().st_size / 1e6:.1f}",
                *seconds,
                f"{predict_start.seconds / app_start.seconds:.1f}",
            )


def _cold_start(*arguments: str) -> Cost:
    """Times a new Python process, on one thread."""
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    return measure_cost(
        partial(subprocess.run, [sys.executable, *arguments], env=one_thread, capture_output=True, check=True)
    )
