"""A small synthetic corpus in three modalities, for trying covidnet with no recordings at hand.

Each made-up person has a hidden severity that overlaps between the classes and shifts the resonances of all
three sounds, so a model can learn the label, though never perfectly.
"""

import io
from pathlib import Path

import numpy as np
import soundfile

from covidnet.cache.entries import DEMO
from covidnet.cache.uses import Uses
from covidnet.corpus.tables import write_table
from covidnet.files import lock, write_whole
from covidnet.notice import Notice

DEMO_NOTICE = Notice(
    "demo corpus", "These figures come from the synthetic demo corpus. They mean nothing about COVID-19."
)

_SUBJECTS = 60
_RATE = 44100


def demo_corpus(cache: Path, uses: Uses) -> Path:
    """Gives the path of the demo's manifest, and makes the demo on first use."""
    uses.add(cache, [DEMO])
    folder = cache / DEMO
    manifest = folder / "manifest.csv"
    with lock(folder / ".lock"):
        if not manifest.exists() or len(list(folder.glob("*/*.flac"))) != 3 * _SUBJECTS:
            make_demo(folder, _SUBJECTS)
    return manifest


def make_demo(folder: Path, subjects: int, seed: int = 0) -> Path:
    rng = np.random.default_rng(seed)
    rows = []
    for number in range(subjects):
        id = f"demo{number:03}"
        label = int(number % 5 < 2)
        severity = 2.0 * label + rng.normal(0, 0.55)
        gender = rng.choice(["female", "male"])
        age = rng.integers(18, 80)
        for modality in ("breathing", "cough", "speech"):
            sound = _sound(modality, severity + rng.normal(0, 0.55), 200 if gender == "female" else 120, rng)
            content = io.BytesIO()
            soundfile.write(content, sound, _RATE, format="FLAC")
            write_whole(folder / modality / f"{id}.flac", content.getvalue(), durable=False)
            rows.append((f"{modality}/{id}.flac", id, modality, "np"[label], gender, age, "yes"))
    write_table(folder / "manifest.csv", ("path", "id", "modality", "label", "gender", "age", "synthetic_demo"), rows)
    return folder / "manifest.csv"


def _sound(modality: str, severity: float, pitch: float, rng: np.random.Generator) -> np.ndarray:
    """Makes bursts of shaped noise or voice. With severity, a wheeze breaks into each burst."""
    times = np.arange(int(rng.uniform(0.75, 0.95) * _RATE)) / _RATE
    phase = (times * {"breathing": 2.2, "cough": 3.2, "speech": 4.0}[modality] * rng.uniform(0.9, 1.1)) % 1
    envelope = np.exp(-3 * phase) * np.minimum(30 * phase, 1) if modality == "cough" else np.sin(np.pi * phase)
    source = rng.standard_normal(len(times))
    if modality == "speech":
        source = 0.3 * source + 12 * (np.diff(np.floor(times * pitch * rng.uniform(0.9, 1.1)), prepend=0) > 0)
    body = _resonate(source, rng.uniform(500, 900), 2500)
    wheeze = _resonate(rng.standard_normal(len(times)), rng.uniform(5500, 6500), 1500)
    share = np.minimum(0.07 * np.exp(0.9 * severity), 0.9) * (np.sin(4 * np.pi * phase) < 0)
    # Only the sound itself differs between the classes: its level and the pauses do not.
    mixed = np.sqrt(1 - share**2) * body + share * wheeze
    sound = np.maximum(envelope - 0.3, 0) * mixed + rng.uniform(0.005, 0.02) * rng.standard_normal(len(times))
    return rng.uniform(0.3, 0.9) * sound / np.abs(sound).max()


def _resonate(source: np.ndarray, centre: float, width: float) -> np.ndarray:
    hertz = np.fft.rfftfreq(len(source), 1 / _RATE)
    shaped = np.fft.irfft(np.fft.rfft(source) / (1 + ((hertz - centre) / width) ** 2), len(source))
    return shaped / shaped.std()
