"""Keeps the results of screening in the cache, so that only changed files are read again."""

import contextlib
import json
import os
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from covidnet import saved_work
from covidnet.cache.entries import SCREENING
from covidnet.cache.uses import forget_size
from covidnet.errors import CovidnetError
from covidnet.files import bytes_digest, digest, file_digest, write_whole

_VERSION = 4  # a new number whenever decoding, measuring or the search for copies changes
_SAVE_EVERY_SECONDS = 120
# Two changes within one tick of the file system's clock get the same time stamp.
_FINE_TICK_NS, _COARSE_TICK_NS = 5 * 10**7, 2 * 10**9

Verdicts = dict[str, dict[str, Any]]
"""Maps the key (`Recording.content`) of each of a file's recordings to the result of screening it."""


class ScreenedFiles:
    def __init__(self, cache: Path, root: Path) -> None:
        self.cache = cache
        self.root = root
        self.path = cache / SCREENING / f"{digest(_VERSION, str(root))}.json"
        # Each file has its stamp, its digest and its verdicts.
        self.files: dict[str, tuple[str, str, Verdicts]] = _read(self.path) or {}
        self.is_dirty = False
        self.saved_at = time.monotonic()

    def look_up(self, name: str, path: Path, status: os.stat_result) -> tuple[str, Verdicts]:
        """Gives a file's digest and the verdicts so far on that content. A caller that adds one sets `is_dirty`.

        `name` is its path from the corpus's root, which stays the same when it is read from a snapshot.
        """
        stamp = _stamp(status)
        known_stamp, known_digest, verdicts = self.files.get(name, ("", "", {}))
        if stamp and stamp == known_stamp:
            return known_digest, verdicts
        new_digest = file_digest(path)
        verdicts = verdicts if new_digest == known_digest else {}
        self.files[name] = stamp, new_digest, verdicts
        self.is_dirty |= (stamp, new_digest) != (known_stamp, known_digest)
        return new_digest, verdicts

    def forget_deleted(self, listed: Collection[str]) -> None:
        """Drops the files that no longer exist. Unlisted ones stay, since another table may list them."""
        for name in [name for name in self.files if name not in listed and not (self.root / name).exists()]:
            del self.files[name]
            self.is_dirty = True

    def save_if_due(self) -> None:
        if time.monotonic() - self.saved_at > _SAVE_EVERY_SECONDS:
            self.save()

    def save(self) -> None:
        if self.is_dirty:
            self.is_dirty = False
            self.saved_at = time.monotonic()
            _write(self.path, self.files)
            forget_size(self.cache)  # the demo's audio is in the cache too, so its size is counted again
            saved_work.note()


def cached_result(cache: Path, key: object, compute: Callable[[], list[Any]]) -> list[Any]:
    """Calls `compute`, or reads its result from the cache. The result must depend on the key alone."""
    path = cache / SCREENING / f"{digest(_VERSION, key)}.json"
    if (result := _read(path)) is None:
        result = compute()
        with contextlib.suppress(CovidnetError):  # another user's cache may serve for reading
            _write(path, result)
    return result


def forget_deleted_files(cache: Path, root: Path) -> None:
    """Removes the verdicts on a corpus's deleted files, and every `cached_result`, since those name no file."""
    screened = ScreenedFiles(cache, root)
    screened.forget_deleted(())
    screened.save()
    for path in (cache / SCREENING).glob(f"{'[0-9a-f]' * 32}.json"):
        with path.open("rb") as file:
            file.readline()
            is_cached_result = file.read(1) == b"["  # those are JSON lists, and a corpus's verdicts are an object
        if is_cached_result:
            path.unlink(missing_ok=True)


def _write(path: Path, findings: object) -> None:
    content = json.dumps(findings).encode()  # in one step, which no other thread interrupts
    write_whole(path, bytes_digest(content).encode() + b"\n" + content, durable=False)


def _read(path: Path) -> Any:
    try:
        checksum, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # it has been used, which keeps it from being evicted soon
    return json.loads(content) if checksum == bytes_digest(content).encode() else None


def _stamp(status: os.stat_result) -> str:
    """Gives a text that changes whenever the file does, or '' where that is not certain.

    A size and a modification time can stay the same after an edit, but no program can set the time of the last status
    change. Windows does not tell that time.
    """
    tick = _FINE_TICK_NS if status.st_ctime_ns % 10**9 else _COARSE_TICK_NS
    if os.name == "nt" or time.time_ns() - status.st_ctime_ns < tick:
        return ""
    return f"{status.st_size} {status.st_ino} {status.st_mtime_ns} {status.st_ctime_ns}"
