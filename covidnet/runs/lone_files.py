"""A file that a command writes into a folder of the user's. It is replaced only while it is as covidnet wrote it.

Its digest is noted in the user's state folder, so that nothing but the file itself appears where they asked for it.
"""

import contextlib
import os
from collections.abc import Collection
from pathlib import Path

from platformdirs import user_state_path

from covidnet.errors import CovidnetError
from covidnet.files import digest, file_digest, write_whole
from covidnet.permissions import keep_file_as_private


def require_replaceable(path: Path) -> None:
    if not os.path.lexists(path):
        return
    digest_file = _digest_file(path)
    if path.is_file() and (
        not path.stat().st_size or (digest_file.is_file() and digest_file.read_text() == file_digest(path))
    ):
        return
    problem = "is not as covidnet wrote it" if digest_file.is_file() else "exists, and may not be covidnet's"
    raise CovidnetError(f"{path} {problem}. Choose another name, or move it away.")


def write_lone_file(path: Path, content: str | bytes, as_private_as: Collection[Path]) -> None:
    """Writes the file, and closes it to the accounts that cannot read all of `as_private_as`."""
    require_replaceable(path)
    write_whole(path, content)
    keep_file_as_private(path, as_private_as)
    with contextlib.suppress(CovidnetError):  # without a writable home, the file is just never replaced
        write_whole(_digest_file(path), file_digest(path))


def _digest_file(path: Path) -> Path:
    return user_state_path("covidnet") / "written" / digest(str(path.resolve()))
