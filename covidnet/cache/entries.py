"""Lists and removes the cache's entries. They are known by their exact names, so a user's files are never taken."""

import contextlib
import os
import re
import shutil
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from covidnet.permissions import keep_as_private

FEATURES = "features"
SCREENING = "screening"
UNPACKED = "coswara"
DEMO = "demo-1"
USES = "uses"
SNAPSHOTS = "snapshots"
COLLECTIONS = "collections"
FRAMES = "frames"

FRAME_FOLDER = "frame-[0-9a-f]{16}"

_DIGEST = "[0-9a-f]{32}"
_VARIANT = _DIGEST + "(-[0-9a-f]{12})?"  # the suffix marks an augmented copy, or the coughs alone
_SCRATCH = rf"\.{_DIGEST}\.partial"
_SCRATCH_SECONDS = 3600  # an older one was left by a job that was killed
_FILES = {
    "features": rf"{FEATURES}/[^/]+-{_VARIANT}/[0-9a-f]{{2}}/({_VARIANT}\.f32|{_SCRATCH})",
    # Earlier releases kept a file for each recording, under `facts`.
    "screening": rf"({SCREENING}|facts(-\d+)?/[0-9a-f]{{2}})/({_DIGEST}\.json|{_SCRATCH})",
    "demo corpus": rf"{DEMO}/(manifest\.csv|(breathing|cough|speech)/demo\d{{3}}\.flac)",
    "lists of uses": rf"{USES}/({_DIGEST}\.txt|{_SCRATCH})",
}
# Each such folder is one entry, since a part of it would pass for a smaller corpus.
_FOLDERS = {UNPACKED: ("unpacked archives", _DIGEST), FRAMES: ("DataFrames", FRAME_FOLDER)}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _FILES.items()}
_TOP_FOLDER = re.compile(rf"{FEATURES}|{SCREENING}|{DEMO}|{USES}|facts(-\d+)?")
_LOCK = re.compile(r"\.lock(-\d+)?")


class Entry(NamedTuple):
    name: str  # its path, relative to the cache folder
    kind: str
    size: int
    written: float


def keep_cache_as_private_as(cache: Path, sources: Collection[Path]) -> None:
    def is_ours(name: str) -> bool:
        return bool(_TOP_FOLDER.fullmatch(name)) or name in (UNPACKED, FRAMES, SNAPSHOTS, COLLECTIONS)

    keep_as_private(cache, sources, is_ours, "resources.cache or COVIDNET_CACHE")


def entries_in(cache: Path) -> Iterator[Entry]:
    for top in _list_folder(cache):
        if top.is_dir(follow_symlinks=False) and _TOP_FOLDER.fullmatch(top.name):
            for name, status in _files_under(top.path, top.name):
                kind = next((kind for kind, pattern in _PATTERNS.items() if pattern.fullmatch(name)), None)
                is_being_written = name.endswith(".partial") and time.time() - status.st_mtime < _SCRATCH_SECONDS
                if kind and not is_being_written:
                    yield Entry(name, kind, status.st_size, status.st_mtime)
    for parent, (kind, pattern) in _FOLDERS.items():
        for folder in [] if (cache / parent).is_symlink() else _list_folder(cache / parent):
            is_ours = folder.is_dir(follow_symlinks=False) and re.fullmatch(rf"{pattern}(\.removed)?", folder.name)
            if is_ours and os.access(folder, os.W_OK):
                size = sum(status.st_size for _, status in _files_under(folder.path, ""))
                yield Entry(f"{parent}/{folder.name}", kind, size, folder.stat().st_mtime)


def remove_entry(cache: Path, entry: Entry) -> None:
    path = cache / entry.name
    if not path.is_dir():
        path.unlink(missing_ok=True)
    elif path.suffix:
        shutil.rmtree(path)
    else:
        shutil.rmtree(path.with_suffix(".removed"), ignore_errors=True)
        shutil.rmtree(path.rename(path.with_suffix(".removed")))


def remove_empty_folders(cache: Path, names: set[str]) -> None:
    """Removes those of the named folders that hold nothing but lock files."""
    for name in sorted(names, reverse=True):
        contents = _list_folder(cache / name)
        if all(_LOCK.fullmatch(entry.name) for entry in contents):
            with contextlib.suppress(OSError):
                for entry in contents:
                    Path(entry.path).unlink()
                (cache / name).rmdir()


def _list_folder(folder: Path | str) -> list[os.DirEntry[str]]:
    try:
        return list(os.scandir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []


def _files_under(folder: str, prefix: str) -> Iterator[tuple[str, os.stat_result]]:
    """Yields the name and the status of each file at any depth, without following links."""
    for entry in _list_folder(folder):
        if entry.is_dir(follow_symlinks=False):
            yield from _files_under(entry.path, f"{prefix}/{entry.name}")
        elif entry.is_file(follow_symlinks=False):
            with contextlib.suppress(FileNotFoundError):
                yield f"{prefix}/{entry.name}", entry.stat()
