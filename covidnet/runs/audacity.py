"""Writes found events into a user's folder, as Audacity's label files."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path
from urllib.parse import quote

from covidnet.corpus.readers.label_files import format_labels
from covidnet.errors import CovidnetError
from covidnet.files import write_whole
from covidnet.permissions import keep_file_as_private
from covidnet.runs.outputs import stays_inside
from covidnet.targets.timeline import Event


def require_label_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise CovidnetError(f"--labels: {folder} is a file. Name a folder, which gets a file for each recording.")


def write_labels(folder: Path, id: str, events: Iterable[Event], as_private_as: Collection[Path]) -> str:
    """Writes a recording's label file, or says why not. One that exists may have been corrected, so it is kept."""
    file = folder / f"{id if stays_inside(id) else quote(id, safe='')}.txt"
    content = format_labels(events).encode()
    if not os.path.lexists(file):
        write_whole(file, content)
        keep_file_as_private(file, as_private_as)
    elif not file.is_file() or file.read_bytes() != content:
        return f"{file} holds something else, and was left as it is"
    return ""
