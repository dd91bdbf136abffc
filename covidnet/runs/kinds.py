"""The kinds of folder that covidnet fills: how each is recognised, and its files' exact names where it has no list.

Stored folders depend on every name here.
"""

import csv
import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from covidnet.errors import CovidnetError
from covidnet.runs.migrations.record import read_record
from covidnet.runs.record import EvaluationRecord, FusionRecord, Record, TrainedRecord
from covidnet.targets import Events
from covidnet.text import file_name

_UNFINISHED_FOLD = (
    *("model.pt", "seen.json", "last.ckpt", "model.skops", "xgboost.ubj", "training.npz"),
    *("scores.csv", "inner_scores.csv"),
)
_EVENTS = re.compile(r"events\.out\.tfevents\.\d+\.\d{6}\.[0-9a-f]{8}|events\.out\.tfevents\..+\.covidnet")
_LOGGED = re.compile(
    r"(.+/)?version_\d+/(metrics\.csv|hparams\.yaml)|(.+/)?events\.out\.tfevents\.[^/]+|"
    r"(.+/)?(epoch=\d+-step=\d+|last)(-v\d+)?\.ckpt|refit/hparams\.yaml|"
    r"(refit/logs/)?wandb/((offline-)?run-\w+-[^/]+/.+|debug[^/]*\.log)"
)
FEATURE_INDEX_COLUMNS = ["id", "subject", "modality", "label", "features", "frames", "dim"]
_RANKING = ["corpus", "modality", "level", "name", "classifier", "auc", "auc_low", "auc_high", "precision", "recall"]
_AGREEMENT = ["corpus", "modality", "other", "its_modality", "spearman", "kendall", "kendall_p"]
_COMPARISON = ["Track", "Run", "Mean AUC (95%)", "Against the best", "Matched AUC", "Sens. at 95% spec."]
_CURVES = ("roc", "precision and recall")


@dataclass(frozen=True)
class Kind:
    """A kind of folder. Its functions take the folder, or a file's path from there."""

    name: str
    is_present: Callable[[Path], bool]  # by the file that is written first; without it, a list is a leftover
    unlisted: Callable[[Path], Iterable[str]]  # the files that are ours if the list is missing
    carried_in: Callable[[Path], Iterable[str]] | None = None  # ours even if the list lacks them
    may_write: Callable[[str], bool] = bool  # else not ours, even if the list has it
    is_editable: Callable[[str], bool] = bool  # such a file is not ours once it has changed
    needs_digests: bool = False  # an editable file is not ours without one, as earlier releases listed it


def _is_for_reading(name: str) -> bool:
    """Tells whether a user may edit this file of a run. Any other that has changed is damaged."""
    return name.startswith(("figures/", "tables/")) or name in ("report.html", "errors.html")


def _is_a_runs_file(name: str) -> bool:
    """Tells whether a run may write this file. Among a fold's logs, only Lightning's names count.

    A user may save a file there while the fold trains.
    """
    logged = re.fullmatch(r"[^/]+/(?:fold_\d+|final)/logs/(.+)", name)
    return not logged or bool(_LOGGED.fullmatch(logged[1]))


def _run_files(folder: Path) -> Iterator[str]:
    if not (record := _record(folder)):
        return
    yield from ("run.json", "config.yaml", "skipped.csv", "scores.csv", "metrics.json", "report.html")
    yield from ("tables/headline.csv", "tables/metrics.csv")
    if not isinstance(record, FusionRecord) or any(folder.glob("members/*/run.json")):  # else made of bare score files
        yield from ("samples.csv", "splits.csv", "inner_scores.csv")
    if record.subjects_were_linked:  # no release without that wrote these files
        yield from ("tables/participants.csv", "tables/flow.csv", "tables/predictive_values.csv")
        yield from ("errors.html", "summary/events.out.tfevents.0.covidnet", "links.csv")
        yield "thresholds.csv" if isinstance(record, EvaluationRecord) else "sketches.json"
    if isinstance(record.target, Events):
        yield "events.csv"
    tracks: list[str] = []
    if isinstance(record, FusionRecord):
        yield from ("fusion.json", "tables/combinations.csv")
        tracks = list(_json(folder / "fusion.json"))
    elif isinstance(record, TrainedRecord):
        yield from ("familiar.json", "cough_finder.npz")
        if record.reading_rules > 1:  # no release without those wrote it
            yield "manifest.csv"
        if record.frontend_weights:
            yield "frontend.pt"
        tracks = [*record.tracks, "fusion"] if len(record.tracks) > 1 else record.tracks
    for track in tracks:
        yield from (_plot_file(track, name) for name in (*_CURVES, "scores", "calibration", "audit", "confusion"))
        yield from (
            f"tables/{file_name(f'{track} {name}')}.csv" for name in ("matched", "shortcuts", "subgroups", "gaps")
        )
    yield from _fold_files(folder, _UNFINISHED_FOLD)


def _fold_files(folder: Path, unfinished: Iterable[str] = ("last.ckpt",)) -> Iterator[str]:
    """Yields the folds' files. A fold may be copied in from another machine, and is then on no list here."""
    record = _record(folder)
    if not isinstance(record, TrainedRecord):
        return
    names = [*(f"fold_{number}" for number in range(record.folds)), "final"]
    for fold in (f"{track}/{name}" for track in record.tracks for name in names):
        finished = _json(folder / fold / "fold.json").get("checksums")
        events = [path.name for path in (folder / fold).glob("events.*") if _EVENTS.fullmatch(path.name)]
        if any(name.endswith(".covidnet") for name in events):
            events.append("hparams.yaml")
        yield from (f"{fold}/{name}" for name in ("fold.json", *(finished or unfinished), *events))


def _feature_files(folder: Path) -> Iterator[str]:
    index = _rows(folder / "index.csv", FEATURE_INDEX_COLUMNS)
    if index:
        yield from ("index.csv", "config.yaml", "names.txt", "skipped.csv")
        names = (row["features"].removeprefix("'") for row in index)
        yield from (name for name in names if name.endswith(".npy"))


def _ranking_files(folder: Path) -> Iterator[str]:
    for row in _rows(folder / "ranking.csv", _RANKING):
        yield "ranking.csv"
        yield file_name(f"ranking {row['corpus']} {row['modality']}") + ".svg"
    if _rows(folder / "agreement.csv", _AGREEMENT):
        yield "agreement.csv"


def _comparison_files(folder: Path) -> Iterator[str]:
    for row in _rows(folder / "tables/comparison.csv", _COMPARISON):
        yield "tables/comparison.csv"
        yield from (_plot_file(row["Track"], name) for name in ("auc", *_CURVES))


def _plot_file(track: str, name: str) -> str:
    return f"figures/{file_name(f'{track} {name}')}.svg"


def _record(folder: Path) -> Record | None:
    try:
        return read_record(folder / "run.json")
    except (CovidnetError, OSError):
        return None


def _json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _rows(path: Path, header: list[str]) -> list[dict[str, str]]:
    """Reads a table's rows. Gives none unless it has exactly this header."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            reader = csv.DictReader(file, restval="")
            return list(reader) if reader.fieldnames == header else []
    except (OSError, ValueError, csv.Error):
        return []


def _holds_features(folder: Path) -> bool:
    """Recognises our config.yaml, which begins with its name and spells out every section."""
    try:
        text = (folder / "config.yaml").read_text(encoding="utf-8")
    except (OSError, ValueError):
        return False
    return text.startswith("name: ") and all(f"\n{key}:" in text for key in ("init", "fitting", "audit", "resources"))


def _holds_run(folder: Path) -> bool:
    """Recognises a run by its run.json. A damaged one counts, and another program's does not."""
    content = _json(folder / "run.json")
    return (folder / "run.json").is_file() and (not content or "format_version" in content)


def _holds_ranking(folder: Path) -> bool:
    return bool(_rows(folder / "ranking.csv", _RANKING))


def _holds_comparison(folder: Path) -> bool:
    return (folder / "tables/comparison.csv").is_file()


def _holds_sweep(folder: Path) -> bool:
    return {"format_version", "runs", "settings", "tracks"} <= set(_json(folder / "sweep.json"))


def _holds_paper(folder: Path) -> bool:
    try:
        return (folder / "results.tex").read_bytes().startswith(b"% Made by covidnet")
    except OSError:
        return False


PAPER = Kind("paper", _holds_paper, lambda _: ("results.tex",), needs_digests=True)
SWEEP = Kind("sweep", _holds_sweep, lambda _: ("sweep.json", "sweep.csv", "report.html"))
RUN = Kind("run", _holds_run, _run_files, _fold_files, _is_a_runs_file, _is_for_reading)
FEATURES = Kind("features", _holds_features, _feature_files, is_editable=lambda name: not name.endswith(".npy"))
RANKING = Kind("ranking", _holds_ranking, _ranking_files)
COMPARISON = Kind("comparison", _holds_comparison, _comparison_files)
