"""Made-up sounds, corpora and score tables."""

import zlib
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import soundfile

from covidnet.audio.made_up import made_up_cough
from covidnet.config import DataConfig
from covidnet.corpus.loading import load_corpus
from covidnet.corpus.splits import Fold, stratified_group_split
from covidnet.resources import cache_folder
from covidnet.runs.lifecycle import ALL_FOLDS
from covidnet.training.user_config import read_user_config

ROOT = Path(__file__).parents[1]
AWKWARD = ROOT / "tests" / "awkward"
CASES = ROOT / "tests" / "cases"
REFERENCE = ROOT / "tests" / "reference"
GRADES = ["mild", "moderate", "grave"]
TINY = {
    "data": {"folds": 3},
    "audio": {"sample_rate": 16000},
    "frontend": {"name": "logmel", "n_mels": 12, "deltas": 0},
    "model": {"name": "bilstm", "units": 8, "layers": 1, "hidden": 8},
    "training": {"batch_size": 16, "chunk_frames": 21, "chunk_stride": 5, "learning_rate": 0.02},
    "trainer": {"max_epochs": 3, "precision": 32, "accelerator": "cpu"},
}


TINY_EVENTS = {
    "data.folds": 2,
    "audio.sample_rate": 8000,
    "frontend.n_mels": 12,
    "model.channels": 4,
    "model.width": 16,
    "model.dilated_blocks": 2,
    "augment.frequency_mask": 0,
    "training.chunk_frames": 64,
    "training.min_batches": 25,
    "training.learning_rate": 0.02,
    "training.refit": False,
    "trainer.max_epochs": 3,
    "trainer.precision": 32,
    "trainer.accelerator": "cpu",
}
PITCHES = {"hum": 400, "whistle": 2500}


def write_sound(path, label=0, seed=None, seconds=0.3, rate=16000):
    """Noise with a beeping tone, which is high for a positive. Each path gets other noise."""
    rng = np.random.default_rng(zlib.crc32(str(path).encode()) if seed is None else seed)
    times = np.arange(int(seconds * rate)) / rate
    tone = np.sin(2 * np.pi * (3000 if label else 500) * times) * (np.sin(2 * np.pi * 7 * times) > 0)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.3 * tone + 0.05 * rng.normal(size=len(times)), rate, format="WAV")
    return Path(path)


def write_corpus(folder, count=31, first_seed=0):
    rows = ["path,label,age,site"]
    for index in range(count):
        write_sound(
            folder / f"s{first_seed + index:02}.wav",
            index % 2,
            first_seed + index,
            0.4 + 0.03 * (index * 7 % 11),
        )
        rows.append(f"s{first_seed + index:02}.wav,{'np'[index % 2]},{20 + index * 13 % 40},{'abc'[index % 3]}")
    return write_lines(folder / "manifest.csv", *rows)


def write_coughs(folder, count=24, first_seed=0, rate=16000):
    """One to three made-up coughs each, which are brighter for a positive. The first file only beeps."""
    rows = ["path,label,age,site"]
    for index in range(first_seed, first_seed + count):
        rng, path = np.random.default_rng(index), folder / f"c{index:02}.wav"
        coughs = [np.pad(made_up_cough(rate, rng), rng.integers(rate // 8, rate // 3)) for _ in range(1 + index % 3)]
        sound = np.concatenate(coughs)
        sound = sound - 0.6 * (index % 2) * np.roll(sound, 1) + rng.normal(0, 0.002, len(sound))
        write_sound(path, seconds=1, seed=index)
        if index > first_seed:
            soundfile.write(path, 0.5 * sound, rate)
        rows.append(f"{path.name},{'np'[index % 2]},{20 + index * 13 % 40},{'abc'[index % 3]}")
    return write_lines(folder / "manifest.csv", *rows)


def write_classes(folder, counts, modalities=("cough",), first_seed=0):
    """`counts` has each class's number of people. A class beeps at its own pitch, and `site` gives the last away."""
    rows, times = ["path,id,modality,label,site,age"], np.arange(4800) / 16000
    people = [(place, name) for place, (name, count) in enumerate(counts.items()) for _ in range(count)]
    folder.mkdir(parents=True, exist_ok=True)
    for person, (place, name) in enumerate(people, first_seed):
        for modality in modalities:
            rng = np.random.default_rng([person, len(modality)])
            tone = np.sin(2 * np.pi * 300 * 1.6**place * times) * (np.sin(2 * np.pi * 7 * times) > 0)
            soundfile.write(folder / f"{modality}{person}.wav", 0.3 * tone + 0.05 * rng.normal(size=len(times)), 16000)
            site = "ward" if place == len(counts) - 1 else ("north", "south")[person % 2]
            rows.append(f"{modality}{person}.wav,p{person},{modality},{name},{site},{20 + person * 13 % 40}")
    return write_lines(folder / "manifest.csv", *rows)


def write_quantities(folder, count=40, first_seed=0):
    """A person's pitch rises with their label, which runs from -1 to 7. `height` follows it loosely."""
    rows, times = ["path,id,modality,label,height"], np.arange(4800) / 16000
    folder.mkdir(parents=True, exist_ok=True)
    for person in range(first_seed, first_seed + count):
        rng, label = np.random.default_rng(person), person * 7 % 17 / 2 - 1
        tone = np.sin(2 * np.pi * 400 * 1.2**label * times) * (np.sin(2 * np.pi * 7 * times) > 0)
        soundfile.write(folder / f"q{person}.wav", 0.3 * tone + 0.05 * rng.normal(size=len(times)), 16000)
        rows.append(f"q{person}.wav,p{person},cough,{label},{150 + 4 * label + rng.normal(0, 8):.0f}")
    return write_lines(folder / "manifest.csv", *rows)


def write_several_labels(folder, count=40, first_seed=0):
    """A person may hum, whistle, do both or do neither. For every seventh, it is not known whether they hum."""
    rows, times = ["path,id,modality,label,age"], np.arange(4800) / 16000
    folder.mkdir(parents=True, exist_ok=True)
    for person in range(first_seed, first_seed + count):
        sound = 0.05 * np.random.default_rng(person).normal(size=len(times))
        names = [name for name, has_it in (("hum", person % 2), ("whistle", person // 2 % 2)) if has_it]
        for name in names:
            pitch = {"hum": 400, "whistle": 3000}[name]
            sound += 0.3 * np.sin(2 * np.pi * pitch * times) * (np.sin(2 * np.pi * 7 * times) > 0)
        if person % 7 == 0:
            names = ["hum?", *(name for name in names if name != "hum")]
        soundfile.write(folder / f"m{person}.wav", sound, 16000)
        rows.append(f"m{person}.wav,p{person},cough,{';'.join(names)},{20 + person * 13 % 40}")
    return write_lines(folder / "manifest.csv", *rows)


def sound_with_events(seed, seconds=3, rate=8000):
    """Gives noise with hums and shorter whistles, which may overlap; and each one's start, end and label."""
    rng, times = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate
    sound, events = 0.03 * rng.normal(size=len(times)), []
    for (name, pitch), length in zip(PITCHES.items(), (0.4, 0.2), strict=True):
        for place in np.arange(0.1, seconds - 0.9, 1.0):
            if rng.random() < 0.6:
                start = round(place + rng.uniform(0, 0.3), 3)
                end = round(start + length * rng.uniform(0.8, 1.2), 3)
                span = slice(round(start * rate), round(end * rate))
                sound[span] += 0.3 * np.sin(2 * np.pi * pitch * times[span])
                events.append((start, end, name))
    return sound, events


def write_events(folder, count=20, first_seed=0):
    """In every fifth file, nobody has labelled the middle second."""
    rows = ["path,subject,modality,start,end,label,site"]
    folder.mkdir(parents=True, exist_ok=True)
    for person in range(first_seed, first_seed + count):
        sound, events = sound_with_events(person)
        soundfile.write(folder / f"e{person}.wav", sound, 8000)
        if person % 5 == 0:
            events = [(1.05, 2.05, "?"), *(event for event in events if not 1.05 < event[0] < 2.05)]
        for start, end, name in events or [("", "", "")]:
            rows.append(f"e{person}.wav,p{person},cough,{start},{end},{name},{'ab'[person % 2]}")
    return write_lines(folder / "manifest.csv", *rows)


def reference_f1(true, found, collar=0.2):
    """The F1 by sed_eval, of tables with path, start, end and label. Found events in unlabelled time are left out."""
    import sed_eval

    labels = sorted(set(true["label"].dropna()) - {"?"})
    metrics = sed_eval.sound_event.EventBasedMetrics(labels, t_collar=collar, percentage_of_length=0.2)
    for path, rows in true.groupby("path"):
        said = found[found["path"] == path]
        for gap in rows[rows["label"] == "?"].itertuples():
            said = said[~((said["start"] + said["end"]) / 2).between(gap.start, gap.end, "neither")]
        lists = [
            [
                {"filename": path, "onset": row.start, "offset": row.end, "event_label": row.label}
                for row in table.itertuples()
            ]
            for table in (rows[rows["label"].isin(labels)], said)
        ]
        metrics.evaluate(*lists)
    return metrics.results_overall_metrics()["f_measure"]["f_measure"]


def write_manifest(header, row, count=24, name="m.csv"):
    """Writes numbered recordings and their table. `row` makes a row's other cells from its number."""
    rows = [f"{write_sound(f'{index}.wav', rate=8000)},{row(index)}" for index in range(count)]
    return write_lines(name, f"path,{header}", *rows)


def write_lines(path, *lines):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return Path(path)


def load(path, **settings):
    return load_corpus(DataConfig(path=str(path), **settings), 600, cache_folder())


def contents(corpus):
    return sorted((r.sample, r.modality, corpus.samples[r.sample].label) for r in corpus.recordings)


def relative_error(ours, reference):
    ours, reference = np.asarray(ours, dtype=float), np.asarray(reference, dtype=float)
    assert ours.shape == reference.shape
    return np.linalg.norm(ours - reference) / np.linalg.norm(reference)


def made_folds(labels, count=5):
    ids = np.array([f"s{index:04}" for index in range(len(labels))])
    parts, folds = np.array(stratified_group_split(ids.tolist(), labels, count, 0)), []
    for k in range(count):
        training = ids[parts != k]
        inner = np.array(stratified_group_split(training.tolist(), labels[parts != k], 5, k)) == 0
        folds.append(Fold(k, 0, training[~inner].tolist(), training[inner].tolist(), ids[parts == k].tolist()))
    return folds


def score_tables(labels, folds, scorer, track="cough"):
    """Out-of-fold and inner scores. `scorer(fitted rows, wanted rows)` stands for a fold's model."""
    tables = {"scored": [], "inner": []}
    for fold in folds:
        for side, parts in tables.items():
            ids = getattr(fold, side)
            fitted, wanted = ([int(id[1:]) for id in own] for own in (fold.fit, ids))
            columns = {"id": ids, "subject": ids, "track": track, "repeat": 0, "fold": fold.number}
            parts.append(pd.DataFrame(columns | {"label": labels[wanted], "score": scorer(fitted, wanted)}))
    return [pd.concat(parts, ignore_index=True) for parts in tables.values()]


def train_unreported(config, data=None, out=None, overrides=(), final=False):
    """Trains as `covidnet.train` does, but for the audit and the report, which take half of a tiny run's time."""
    from covidnet.training.cross_validate import cross_validate  # torch is slow to import

    return cross_validate(read_user_config(config, data, overrides), out, ALL_FOLDS, final=final)


def without_audit_and_report():
    """The same for every command: `train`, `fuse`, `evaluate` and `export` all add them through this one function."""
    return mock.patch("covidnet.results.reporting.complete")


def by_key(scores):
    return scores.set_index(["track", "fold", "id"])["score"].sort_index()


def snapshot(folder):
    return {
        path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and ".locks" not in path.parts
    }
