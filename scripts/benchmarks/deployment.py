"""The speed of finding coughs and other events, and exported files beside `covidnet predict`."""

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
from covidnet.corpus.tables import write_table
from covidnet.resources import allowed_cores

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


def events(audio: Path | None) -> None:
    """Times the whole command on an hour of sound, beside `covidnet coughs`. The networks are barely trained."""
    columns = ["File", "`predict`, s", "With `--final`", "`coughs`, s", "Ratio"]
    print_header("An hour in one file, from starting Python to the last event", columns)
    with tempfile.TemporaryDirectory() as scratch:
        clips = load_clips(audio, 20, 16000)
        rows = []
        for number, clip in enumerate(clips):
            soundfile.write(f"{scratch}/{number}.wav", clip, 16000)
            rows.append((f"{number}.wav", number, 0.1, 0.2, "brief"))  # which gives the slowest network
        write_table(Path(scratch, "timed.csv"), ("path", "subject", "start", "end", "label"), rows)
        overrides = ["trainer.limit_train_batches=2", "audio.sample_rate=16000", "training.refit=false"]
        run = covidnet.train("events", f"{scratch}/timed.csv", f"{scratch}/run", overrides=overrides, final=True)
        for name, rate in (("hour.wav", 16000), ("hour.flac", 48000)):
            minute = np.resize(np.concatenate(load_clips(audio, 60, rate)[::-1]), 60 * rate)[::-1]
            with soundfile.SoundFile(f"{scratch}/{name}", "w", rate, 1) as file:
                for _ in range(60):
                    file.write(0.9 * minute)
            commands = (["predict", str(run.path)], ["predict", str(run.path), "--final"], ["coughs"])
            folds, final, coughs = (
                _cold_start("-m", "covidnet", *words, file.name, threads=allowed_cores()).seconds for words in commands
            )
            print_row(
                f"{name[5:].upper()} at {rate // 1000} kHz",
                *(f"{each:.1f}" for each in (folds, final, coughs, folds / coughs)),
            )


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


def _cold_start(*arguments: str, threads: int = 1) -> Cost:
    """Times a new Python process."""
    environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
    return measure_cost(
        partial(subprocess.run, [sys.executable, *arguments], env=environment, capture_output=True, check=True)
    )
