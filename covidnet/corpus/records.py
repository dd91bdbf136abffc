"""Tables that are lists of records: JSON Lines and Parquet. Each record comes with its line or its number."""

import io
import json
from pathlib import Path
from typing import Any

from covidnet.errors import CovidnetError, import_extra

Records = list[tuple[int, dict[str, Any]]]


def json_records(path: Path, text: str) -> Records:
    """Reads JSON objects that stand one on each line, or all in one list."""
    records = []
    line = 0
    try:
        if text.lstrip().startswith("["):
            return [(number, _flat(record)) for number, record in enumerate(json.loads(text), 1)]
        for line, content in enumerate(text.split("\n"), 1):
            if content.strip():
                records.append((line, _flat(json.loads(content))))
    except (ValueError, AttributeError, RecursionError) as error:
        location = f"{path}, row {line}" if line else path
        raise CovidnetError(
            f"{location}: expected a JSON object for each row, on a line of its own ({error})."
        ) from None
    return records


def parquet_records(path: Path, content: bytes) -> Records:
    parquet = import_extra("pyarrow.parquet", "parquet")
    try:
        rows = parquet.read_table(io.BytesIO(content)).to_pylist()
    except Exception as error:
        raise CovidnetError(f"{path} is not a Parquet file that can be read ({error}).") from error
    records = [(number, _flat(row)) for number, row in enumerate(rows, 1)]
    if any(isinstance(value, bytes) for _, record in records[:1] for value in record.values()):
        raise CovidnetError(f"{path} holds binary data. If that is the audio, write it to files, and list their paths.")
    return records


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """Flattens `{"audio": {"path": ...}}` to `audio_path`, and drops the index that pandas adds."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{key}_{inner}": cell for inner, cell in _flat(value).items()}
        elif not key.startswith("__index_level_"):
            flat[key] = value
    return flat
