"""Made-up corpora: a small one whose labels of every kind are easy to learn, and one of DiCOVA's size."""

from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from covidnet.resources import in_threads

GRADES = ["low", "middle", "high"]
DICOVA_PEOPLE = 965
DICOVA_SECONDS = {"breathing": 17.0, "cough": 6.0, "speech": 15.0}  # means, which make ten hours

_DICOVA_POSITIVES = 172
_SMALL_PEOPLE, _SMALL_RATE = 48, 16000
_RATE = 44100


def write_small(folder: Path) -> None:
    """Writes a manifest for each kind of target, named after it, all of the same recordings.

    Each person beeps twice, at a pitch that rises with their grade. Every second one also hums, and half of each of
    those groups hiss.
    """
    folder.mkdir(parents=True)
    people, events = [], []
    for person in range(_SMALL_PEOPLE):
        rng = np.random.default_rng(person)
        times = np.arange(round(rng.uniform(1.6, 2.0) * _SMALL_RATE)) / _SMALL_RATE
        grade, hums, hisses = person % 3, person % 2, person // 2 % 2
        pulses = np.sin(2 * np.pi * 5 * times + rng.uniform(0, 6)) > 0
        sound = 0.02 * rng.normal(size=len(times))
        sound += 0.3 * pulses * (hums * np.sin(2 * np.pi * 450 * times) + hisses * np.sin(2 * np.pi * 6000 * times))
        row = {"path": f"{person}.wav", "subject": f"p{person}", "modality": "cough"}
        for start in np.round(rng.uniform((0.1, 0.9), (0.3, 1.1)), 2):
            sound += 0.3 * np.sin(2 * np.pi * 1000 * 1.8**grade * times) * ((times >= start) & (times < start + 0.4))
            events.append(row | {"start": start, "end": start + 0.4, "label": "beep"})
        soundfile.write(folder / f"{person}.wav", 0.9 * sound, _SMALL_RATE)
        labels = {
            "binary": "np"[hisses],
            "multiclass": GRADES[grade],
            "ordinal": GRADES[grade],
            "continuous": round(10 * grade + rng.uniform(-1, 1), 1),
            "multilabel": ";".join(["hum"] * hums + ["hiss"] * hisses),
        }
        people += [row | {"kind": kind, "label": label} for kind, label in labels.items()]
    for kind, rows in pd.DataFrame(people).groupby("kind"):
        rows.drop(columns="kind").to_csv(folder / f"{kind}.csv", index=False)
    pd.DataFrame(events).to_csv(folder / "events.csv", index=False)


def write_like_dicova(folder: Path, people: int, share_of_length: float) -> Path:
    """Writes three FLAC files of swelling noise for each person. A positive has a faint wheeze in them."""
    folder.mkdir(parents=True)
    positives = max(people * _DICOVA_POSITIVES // DICOVA_PEOPLE, 10)

    def write_person(person: int) -> list[dict[str, object]]:
        rng = np.random.default_rng(person)
        is_positive = person < positives
        rows = []
        for modality, mean_seconds in DICOVA_SECONDS.items():
            samples = round(rng.uniform(0.4, 1.6) * mean_seconds * share_of_length * _RATE)
            phases = np.arange(samples, dtype=np.float32) * np.float32(2 * np.pi / _RATE)
            swell = np.sin(phases * rng.uniform(1.5, 3)) ** 2
            wheeze = np.sin(phases * rng.uniform(2000, 2200)) * (np.sin(phases * 6) > 0)
            sound = (0.02 + 0.1 * swell) * rng.standard_normal(samples, np.float32) + 0.03 * is_positive * wheeze
            name = f"{person}-{modality}.flac"
            soundfile.write(folder / name, sound, _RATE, compression_level=0)
            known = {"label": "np"[is_positive], "gender": "fm"[person % 2], "age": 20 + person * 13 % 60}
            rows.append({"path": name, "id": f"p{person}", "modality": modality} | known)
        return rows

    rows = [row for of_person in in_threads(write_person, range(people)) for row in of_person]
    pd.DataFrame(rows).to_csv(folder / "manifest.csv", index=False)
    return folder / "manifest.csv"
