"""Reads run.json of any format."""

from pathlib import Path
from typing import Any

from covidnet.errors import CovidnetError
from covidnet.files import read_json
from covidnet.runs.migrations.notices import notice_kinds
from covidnet.runs.record import FORMAT_VERSION, RECORD, Record
from covidnet.targets import target_of_classes


def read_record(path: Path) -> Record:
    stored = read_json(path)
    version = stored.get("format_version")
    if not isinstance(version, int):
        raise CovidnetError(f"{path} is not covidnet's, so {path.parent} is not a run.")
    if version > FORMAT_VERSION:
        raise CovidnetError(f"{path.parent} is in format {version}. Upgrade covidnet to open it.")
    try:
        return RECORD.validate_python(_to_format_3(stored) if version < 3 else stored)
    except (KeyError, TypeError, ValueError) as error:
        raise CovidnetError(f"{path} is damaged: it is not what covidnet writes in format {version}.") from error


def _to_format_3(stored: dict[str, Any]) -> dict[str, Any]:
    """In formats 1 and 2, a run's kind and its age showed only in which keys it had."""
    if "evaluated" in stored:
        kind = "evaluation"
    elif "members" in stored:
        kind = "fusion"
    else:
        kind = "trained"
    notices = zip(notice_kinds(stored), stored["notices"], strict=True)
    return stored | {
        "format_version": 3,
        "kind": kind,
        "target": target_of_classes(stored.get("class_names")),
        "about_labels": stored.get("classes", ""),
        "subjects_were_linked": "classes" in stored,  # the two came in one release
        "notices": [{"kind": notice_kind, "text": text} for notice_kind, text in notices],
    }
