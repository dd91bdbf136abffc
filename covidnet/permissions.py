"""Closes whatever is made from a corpus to the accounts that cannot read the corpus itself."""

import os
import stat
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from covidnet.console import say
from covidnet.errors import CovidnetError, command
from covidnet.files import writing_to

_GROUP, _OTHERS = stat.S_IRWXG, stat.S_IRWXO
_READ, _ENTER = stat.S_IRGRP | stat.S_IROTH, stat.S_IXGRP | stat.S_IXOTH


def keep_as_private(folder: Path, sources: Collection[Path], is_ours: Callable[[str], bool], key: str) -> None:
    """Makes the folder, and closes it to the group and to others wherever one of the sources is closed to them.

    `is_ours` recognises covidnet's entries by their names. A folder with anything else in it is never changed, so it
    is refused if it is too open. `key` is the flag or the config key that chooses another folder.
    """
    if os.name == "nt" or not sources:  # Windows has no such bits, and a folder there inherits its parent's rights
        return
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    status = folder.stat()
    can_read, can_reach = _access_to_sources(sources, status.st_gid)
    exposed = _classes_allowed(_ENTER, [folder, *folder.resolve().parents], status.st_gid) & ~(can_read & can_reach)
    # A folder may be moved out of a closed one, so it follows the sources' own bits even where it is not exposed now.
    to_close = status.st_mode & (exposed | (_GROUP | _OTHERS) & ~can_read)
    if not to_close:
        return
    entries = list(folder.iterdir())
    is_shared = status.st_mode & stat.S_ISVTX or any(path.lstat().st_uid != os.getuid() for path in (folder, *entries))
    if not is_shared and all(is_ours(entry.name) for entry in entries):
        with writing_to(folder):
            folder.chmod(stat.S_IMODE(status.st_mode) & ~to_close)
        if entries and exposed:
            say(f"{folder} is now closed to the accounts that cannot read {next(iter(sources))}.")
    elif exposed:
        raise CovidnetError(
            f"{folder} is open to accounts that cannot read {next(iter(sources))}, and it holds more than your own "
            f"results. Name a new folder with {key}, or close this one: {command('chmod', 'go-rwx', folder)}"
        )


def keep_file_as_private(file: Path, sources: Collection[Path]) -> None:
    if os.name == "nt":
        return
    status = file.stat()
    can_read, can_reach = _access_to_sources(sources, status.st_gid)
    to_close = status.st_mode & (_GROUP | _OTHERS) & ~(can_read & can_reach)
    if to_close:
        with writing_to(file):
            file.chmod(stat.S_IMODE(status.st_mode) & ~to_close)


def _access_to_sources(sources: Collection[Path], group: int) -> tuple[int, int]:
    """Returns the mode bits of those who may read the sources, and of those who may enter the folders above them."""
    places = [source.resolve() for source in sources if source.exists()]
    above = {parent for place in places for parent in place.parents}
    return _classes_allowed(_READ, places, group), _classes_allowed(_ENTER, above, group)


def _classes_allowed(bits: int, paths: Iterable[Path], group: int) -> int:
    """Returns the mode bits of this group, and those of others, if they have the right in `bits` on every path."""
    allowed = _GROUP | _OTHERS
    for status in (path.stat() for path in paths):
        rights = status.st_mode & bits
        if not rights & _OTHERS:
            allowed &= ~_OTHERS
        if not rights & (_GROUP if status.st_gid == group else _OTHERS):
            allowed &= ~_GROUP
    return allowed
