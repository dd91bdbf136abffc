"""Time and memory of a whole run on 20,000 and 200,000 recordings. It needs about 8 GB of disk."""

import tempfile
import wave
from pathlib import Path

import numpy as np

from benchmarks.commands import run_command
from benchmarks.measuring import print_header, print_row

_RATE, _SAMPLES = 16000, 4800
_SHORTENED = ["model.units=16", "model.layers=1", "trainer.max_epochs=1", "trainer.limit_train_batches=20"]


def grow(audio: Path | None) -> None:
    columns = ["Recordings", "Whole run, s", "Against the first", "Peak MB", "The same command again, s"]
    print_header("Clips of 0.3 s, from a cold cache to the report; five folds of a small bi-LSTM", columns)
    times = []
    for count in (20_000, 200_000):
        with tempfile.TemporaryDirectory() as scratch:
            options = ["--config", "mel_bilstm", "--data", write_corpus(Path(scratch, "corpus"), count)]
            options += ["--out", f"{scratch}/run", f"resources.cache={scratch}/cache", f"audio.sample_rate={_RATE}"]
            first, again = (run_command("train", *options, *_SHORTENED) for _ in range(2))
        times.append(first.seconds)
        growth = f"{first.seconds / times[0]:.1f} x"
        print_row(count, round(first.seconds), growth, round(first.megabytes), round(again.seconds))


def write_corpus(folder: Path, count: int) -> Path:
    """Writes clips of noise, with a faint beep for a positive, and returns their manifest.

    Age and site are correlated with the label, so that the audit matches on them.
    """
    rng = np.random.default_rng(0)
    times = np.arange(_SAMPLES) / _RATE
    beep = np.sin(2 * np.pi * 3000 * times) * (times < 0.15)
    rows = ["path,subject,label,age,gender,site"]
    for index in range(count):
        label = int(index // 2 % 3 == 0)
        name = f"{index // 1000}/{index}.wav"
        sound = (rng.normal(0, 0.1, _SAMPLES) + 0.02 * label * beep)[: _SAMPLES - rng.integers(800)]
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with wave.open(str(folder / name), "wb") as file:
            file.setparams((1, 2, _RATE, 0, "NONE", ""))
            file.writeframes((sound * 32767).astype("<i2").tobytes())
        age = rng.integers(18, 70) + 8 * label
        site = rng.integers(30) + 6 * label
        rows.append(f"{name},p{index // 2},{label},{age},{'fm'[index // 2 % 2]},site{site}")
    (folder / "manifest.csv").write_text("\n".join(rows))
    return folder / "manifest.csv"
