"""Reads metrics.json of any format."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from covidnet.files import read_json
from covidnet.runs.migrations.notices import notice_kinds
from covidnet.runs.record import Record
from covidnet.stats.class_bootstrap import count_subjects


def read_metrics(path: Path, record: Record, read_scores: Callable[[], pd.DataFrame]) -> dict[str, Any]:
    metrics = read_json(path)
    if metrics["format_version"] < 3:
        _to_format_3(metrics, record, read_scores)
    return metrics


def _to_format_3(metrics: dict[str, Any], record: Record, read_scores: Callable[[], pd.DataFrame]) -> None:
    metrics |= {"format_version": 3, "notice_kinds": notice_kinds(metrics)}
    metrics.setdefault("statistics_version", 1)
    for name, track in metrics["tracks"].items():
        track["target"] = record.target.kind
        if "positive" in track and "positive_subjects" not in track:
            scores = read_scores()
            rows = scores[scores["track"] == name]
            track |= {"negative_subjects": count_subjects(rows, 0), "positive_subjects": count_subjects(rows, 1)}
    if "external" in metrics:
        metrics["external"].setdefault("cross_validated", True)
        for track in metrics["external"]["tracks"].values():
            track["target"] = record.target.kind
    audit = metrics.get("audit", {})
    if "tracks" in audit and "ignored" not in audit:
        # It listed what the user had it ignore among the columns that restate the label, and its verdict was silent.
        ignored = [name for name in audit.get("set_apart", ()) if name not in ("label", *record.audit.set_apart)]
        audit |= {"ignored": ignored, "is_outdated": True}


def median_thresholds(metrics: Mapping[str, Any]) -> dict[str, float]:
    """Gives each track's threshold in an evaluation without thresholds.csv, which kept only their median."""
    return {
        name: track["folds"][0]["threshold"]
        for name, track in metrics["tracks"].items()
        if "at_threshold" in track and "0.5" not in track["at_threshold"]["chosen_on"]
    }


def migrate_sweep(stored: dict[str, Any]) -> dict[str, Any]:
    """A sweep.json that names no target has AUCs, as a binary target does."""
    for track in stored["tracks"].values():
        track.setdefault("target", "binary")
    return stored
