"""Keeps a live collection's audio readable for one command, though volunteers may delete theirs meanwhile.

Training reads each file twice, to screen it and for its features, and its folds are fixed in between.
"""

import contextlib
import os
import shutil
import uuid
import weakref
from pathlib import Path

from covidnet.cache.entries import SNAPSHOTS
from covidnet.files import is_locked, lock, writing_to


class Snapshot:
    """A folder in the cache that lasts as long as this object, and no longer than the process."""

    def __init__(self, root: Path, cache: Path) -> None:
        self.root = root
        self.folder = cache / SNAPSHOTS / uuid.uuid4().hex
        held_lock = contextlib.ExitStack()
        held_lock.enter_context(lock(self.folder.with_suffix(".lock")))
        weakref.finalize(self, _release, self.folder, held_lock, os.getpid())
        with writing_to(self.folder):
            self.folder.mkdir(mode=0o700)

    def keep(self, path: Path) -> Path:
        """Links or copies a file into the snapshot, and returns the path to read from now on.

        A file that cannot be read keeps its path, so that screening reports it.
        """
        kept = self.folder / path.relative_to(self.root)
        with writing_to(self.folder):
            kept.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(path.resolve(), kept)
            except OSError:  # another disk, or another user's file
                try:
                    shutil.copyfile(path, kept)
                except (FileNotFoundError, PermissionError):
                    return path
        return kept


def remove_abandoned_snapshots(cache: Path) -> None:
    """Removes the snapshots of commands that were killed."""
    for folder in (cache / SNAPSHOTS).glob("[0-9a-f]" * 32 + "/"):
        if not is_locked(folder.with_suffix(".lock")):
            _remove(folder)


def _release(folder: Path, held_lock: contextlib.ExitStack, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # not in a forked data loader
        held_lock.close()
        _remove(folder)


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        folder.with_suffix(".lock").unlink()
