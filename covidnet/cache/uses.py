"""Which entries jobs have used, and are using now.

A job writes the names of the entries that it needs into a list, and holds a lock beside that. The list's time stamp
says when they were last used, and the system lets the lock go however the job ends.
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
            if _is_whole(path):
                with contextlib.suppress(OSError):  # another user's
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
        """A copy in another process holds nothing, and need not: its parent does."""
        return Uses, ()


def cache_lock(cache: Path) -> Any:
    """Held while entries are claimed, counted or removed."""
    return lock(cache / USES / ".lock")


def last_uses(cache: Path) -> dict[str, float]:
    """For each entry that a list names, and for the lists themselves; infinite for those in use."""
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
    """A running total in bytes, which spares each job a look at every file. None if it is not known."""
    try:
        return int((cache / USES / "size").read_text())
    except (OSError, ValueError):
        return None


def note_size(cache: Path, size: int) -> None:
    write_whole(cache / USES / "size", str(size), durable=False)


def note_growth(cache: Path, size: int) -> None:
    if size and (total := noted_size(cache)) is not None:
        note_size(cache, total + size)


def forget_size(cache: Path) -> None:
    with contextlib.suppress(OSError):
        (cache / USES / "size").unlink()


def _is_whole(path: Path) -> bool:
    return path.exists() and bytes_digest(path.read_bytes()) == path.stem


def _release(locks: contextlib.ExitStack, owner: int) -> None:
    if os.getpid() == owner:  # a fork shares its parent's locks
        locks.close()
