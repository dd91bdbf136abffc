"""The exact names of covidnet's files, for folders that have no list of them. Stored folders depend on every one."""

import csv
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from covidnet.text import file_name

_UNFINISHED_FOLD = (
    *("model.pt", "seen.json", "last.ckpt", "model.skops", "xgboost.ubj", "training.npz"),
    *("scores.csv", "inner_scores.csv"),
)
_EVENTS = re.compile(r"events\.out\.tfevents\.\d+\.\d{6}\.[0-9a-f]{8}|events\.out\.tfevents\..+\.covidnet")
_INDEX = ["id", "subject", "modality", "label", "features", "frames", "dim"]
_RANKING = ["corpus", "modality", "level", "name", "classifier", "auc", "auc_low", "auc_high", "precision", "recall"]
_AGREEMENT = ["corpus", "modality", "other", "its_modality", "spearman", "kendall", "kendall_p"]
_CURVES = ("roc", "precision and recall")


def run_files(folder: Path) -> Iterator[str]:
    if not (record := _record(folder)):
        return
    yield from ("run.json", "config.yaml", "samples.csv", "splits.csv", "skipped.csv")
    yield from ("scores.csv", "inner_scores.csv", "metrics.json", "report.html")
    yield from ("tables/headline.csv", "tables/metrics.csv")
    trained = record.get("tracks", [])
    if "members" in record:
        yield from ("fusion.json", "tables/combinations.csv")
        tracks = list(_json(folder / "fusion.json"))
    else:
        tracks = [*trained, "fusion"] if len(trained) > 1 else trained
    if record.get("frontend_weights"):
        yield "frontend.pt"
    for track in tracks:
        yield from (_figure(track, name) for name in (*_CURVES, "scores", "calibration", "audit"))
        yield from (f"tables/{file_name(f'{track} {name}')}.csv" for name in ("matched", "shortcuts", "subgroups"))
    yield from fold_files(folder)


def fold_files(folder: Path) -> Iterator[str]:
    """A fold's folder may be copied in from the machine that trained it, and is then on no list here."""
    record = _record(folder)
    for fold in (f"{track}/fold_{number}" for track in record.get("tracks", ()) for number in range(record["folds"])):
        finished = _json(folder / fold / "fold.json").get("checksums")
        events = [path.name for path in (folder / fold).glob("events.*") if _EVENTS.fullmatch(path.name)]
        if any(name.endswith(".covidnet") for name in events):
            events.append("hparams.yaml")
        yield from (f"{fold}/{name}" for name in ("fold.json", *(finished or _UNFINISHED_FOLD), *events))


def feature_files(folder: Path) -> Iterator[str]:
    index = _rows(folder / "index.csv", _INDEX)
    if index and _is_written_config(folder / "config.yaml"):
        yield from ("index.csv", "config.yaml", "names.txt", "skipped.csv")
        names = (row["features"].removeprefix("'") for row in index)
        yield from (name for name in names if name.endswith(".npy"))


def ranking_files(folder: Path) -> Iterator[str]:
    for row in _rows(folder / "ranking.csv", _RANKING):
        yield "ranking.csv"
        yield file_name(f"ranking {row['corpus']} {row['modality']}") + ".svg"
    if _rows(folder / "agreement.csv", _AGREEMENT):
        yield "agreement.csv"


def comparison_files(folder: Path) -> Iterator[str]:
    header = ["Track", "Run", "Mean AUC (95%)", "Against the best", "Matched AUC", "Sens. at 95% spec."]
    for row in _rows(folder / "tables/comparison.csv", header):
        yield "tables/comparison.csv"
        yield from (_figure(row["Track"], name) for name in ("auc", *_CURVES))


def _figure(track: str, name: str) -> str:
    return f"figures/{file_name(f'{track} {name}')}.svg"


def _record(folder: Path) -> dict[str, Any]:
    record = _json(folder / "run.json")
    is_ours = record.get("format_version") in (1, 2) and {"fingerprint", "notices", "versions"} <= set(record)
    return record if is_ours else {}


def _json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _rows(path: Path, header: list[str]) -> list[dict[str, str]]:
    """None, unless the table has exactly this header."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            reader = csv.DictReader(file, restval="")
            return list(reader) if reader.fieldnames == header else []
    except (OSError, ValueError, csv.Error):
        return []


def _is_written_config(path: Path) -> bool:
    """Ours begins with its name and spells out every section, as no person would."""
    try:
        text = path.read_text(encoding="utf-8")
    except (OSError, ValueError):
        return False
    return text.startswith("name: ") and all(f"\n{key}:" in text for key in ("init", "fitting", "audit", "resources"))
