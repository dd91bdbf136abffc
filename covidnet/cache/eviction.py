"""Keeps the cache within its limit, and empties it. What a running job uses is never removed."""

import math
import os
from collections import Counter
from pathlib import Path
from typing import Any

from covidnet.cache import uses
from covidnet.cache.entries import USES, entries_in, remove_empty_folders, remove_entry
from covidnet.cache.snapshots import remove_abandoned_snapshots
from covidnet.console import say, warn
from covidnet.errors import CovidnetError
from covidnet.files import writing_to
from covidnet.resources import cache_folder
from covidnet.text import in_units, parse_number

_IN_USE = math.inf  # the time of last use of an entry that a running job needs
_GB = 10**9
_DEFAULT_LIMIT_GB = 50
_SHARE_KEPT = 0.9  # of the limit, so that the next batch does not have to make room again


class Cache:
    """Represents one job's use of the cache."""

    def __init__(self, folder: str | Path | None = None, limit_gb: float | None = None) -> None:
        self.folder = cache_folder(folder)
        self.limit = int(_GB * (limit_gb or _default_limit_gb()))
        self.uses = uses.Uses()
        self._evict_above = self.limit  # raised when running jobs need more than the limit

    def record_growth(self, size: int) -> None:
        """Records `size` new bytes, and evicts what was least recently used if the limit is passed."""
        with uses.cache_lock(self.folder):
            uses.note_growth(self.folder, size)
            total = uses.noted_size(self.folder)
            if total is None:
                total = sum(entry.size for entry in entries_in(self.folder))
                uses.note_size(self.folder, total)
            if total <= self._evict_above:
                return
            removed, left = self._shrink(int(_SHARE_KEPT * self.limit))
        limit = f"its limit of {in_units(self.limit)} (resources.cache_limit_gb)"
        if removed:
            say(f"Removed {in_units(removed)} of what was least recently used, to keep the cache within {limit}.")
        if left > self.limit and self._evict_above == self.limit:
            warn(f"running jobs need more of the cache than {limit}, so it stays larger until they have ended.")
        if left > self.limit:
            self._evict_above = int(left / _SHARE_KEPT)

    def clear(self) -> int:
        """Removes all entries that are not in use, and returns the number of bytes removed."""
        remove_abandoned_snapshots(self.folder)
        if not any(entries_in(self.folder)):
            return 0
        with uses.cache_lock(self.folder):
            removed, _ = self._shrink(target_size=-1)  # under zero, so that empty entries go too
        return removed

    def describe(self) -> dict[str, Any]:
        last_uses = uses.last_uses(self.folder)
        kinds = Counter[str]()
        in_use = 0
        for entry in entries_in(self.folder):
            kinds[entry.kind] += entry.size
            if last_uses.get(entry.name) == _IN_USE:
                in_use += entry.size
        sizes = {"bytes": kinds.total(), "limit": self.limit, "in_use": in_use, "kinds": dict(kinds.most_common())}
        return {"folder": str(self.folder), **sizes}

    def _shrink(self, target_size: int) -> tuple[int, int]:
        """Evicts entries down to `target_size`. Returns the bytes that were removed, and those that are left."""
        last_uses = uses.last_uses(self.folder)
        entries = list(entries_in(self.folder))

        def last_use(name: str) -> float | None:
            """A job's list of the entries that it uses may name a whole folder."""
            return last_uses.get(name) or last_uses.get(name.partition("/")[0])

        def age_order(entry: Any) -> tuple[float, bool]:
            """A job's list is deleted after the entries that it names."""
            return last_use(entry.name) or entry.written, entry.name.startswith(USES)

        total = left = sum(entry.size for entry in entries)
        emptied = set()
        with writing_to(self.folder):
            for entry in sorted(entries, key=age_order):
                if left <= target_size or last_use(entry.name) == _IN_USE:
                    break
                remove_entry(self.folder, entry)
                left -= entry.size
                emptied |= _parent_folders(entry.name)
            uses.remove_idle_locks(self.folder)
        busy: set[str] = set()
        for name, time in last_uses.items():
            if time == _IN_USE:
                busy |= {name, *_parent_folders(name)}
        remove_empty_folders(self.folder, emptied - busy - {USES})
        uses.note_size(self.folder, left)
        return total - left, left


def _parent_folders(name: str) -> set[str]:
    parts = name.split("/")
    return {"/".join(parts[:count]) for count in range(1, len(parts))}


def _default_limit_gb() -> float:
    text = os.environ.get("COVIDNET_CACHE_LIMIT_GB") or str(_DEFAULT_LIMIT_GB)
    if not 0 < parse_number(text) < math.inf:
        raise CovidnetError(f"COVIDNET_CACHE_LIMIT_GB: expected a number of gigabytes above 0, found '{text}'.")
    return parse_number(text)
