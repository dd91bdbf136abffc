"""Tracks which entries jobs have used, and which are in use.

A job writes the names of the entries that it needs into a list, and holds a lock beside that. The list's time stamp
says when they were last used, and the system releases the lock however the job ends.
"""

import contextlib
import itertools
import math
import os
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from covidnet.cache.entries import USES
from covidnet.files import bytes_digest, first_free_lock, is_locked, lock, write_whole


class Uses:
    """Keeps entries from being removed, until it is closed or no longer referred to."""

    def __init__(self) -> None:
        self._lists: set[Path] = set()
        self._locks = contextlib.ExitStack()
        weakref.finalize(self, _release, self._locks, os.getpid())

    def add(self, cache: Path, names: Iterable[str]) -> None:
        content = "\n".join(sorted(set(names))).encode()
        path = cache / USES / f"{bytes_digest(content)}.txt"
        if path in self._lists:
            return
        with cache_lock(cache):
            if _is_intact(path):
                with contextlib.suppress(OSError):  # it may be another user's
                    os.utime(path)
            else:
                write_whole(path, content, durable=False)
                note_growth(cache, len(content))
            self._locks.enter_context(first_free_lock(path.with_suffix(f".{n}.lock") for n in itertools.count()))
        self._lists.add(path)

    def close(self) -> None:
        self._lists.clear()
        self._locks.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles as an empty object. A copy in another process needs no locks, since its parent holds them."""
        return Uses, ()


def cache_lock(cache: Path) -> Any:
    """Returns the lock that is held while entries are claimed, counted or removed."""
    return lock(cache / USES / ".lock")


def last_uses(cache: Path) -> dict[str, float]:
    """Returns the time of last use of each listed entry, and of each list. It is infinite for those in use."""
    in_use = {path.name.partition(".")[0] for path in (cache / USES).glob("*.*.lock") if is_locked(path)}
    times = {path: math.inf if path.stem in in_use else path.stat().st_mtime for path in (cache / USES).glob("*.txt")}
    last: dict[str, float] = {}
    for path in sorted(times, key=times.__getitem__):
        names = path.read_text(encoding="utf-8", errors="replace").split("\n")
        last |= dict.fromkeys([*names, f"{USES}/{path.name}"], times[path])
    return last


def remove_idle_locks(cache: Path) -> None:
    for path in (cache / USES).glob(f"{'[0-9a-f]' * 32}.*.lock"):
        if not is_locked(path):
            path.unlink(missing_ok=True)


def noted_size(cache: Path) -> int | None:
    """Returns the cache's running total in bytes, or None if it is unknown. It spares a look at every file."""
    try:
        return int((cache / USES / "size").read_text())
    except (OSError, ValueError):
        return None


def note_size(cache: Path, size: int) -> None:
    write_whole(cache / USES / "size", str(size), durable=False)


def note_growth(cache: Path, size: int) -> None:
    if not size:
        return
    total = noted_size(cache)
    if total is not None:
        note_size(cache, total + size)


def forget_size(cache: Path) -> None:
    with contextlib.suppress(OSError):
        (cache / USES / "size").unlink()


def _is_intact(path: Path) -> bool:
    return path.exists() and bytes_digest(path.read_bytes()) == path.stem


def _release(locks: contextlib.ExitStack, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # a fork shares its parent's locks
        locks.close()
