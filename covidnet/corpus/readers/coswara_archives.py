"""Unpacks Coswara's split archives, a day at a time, with no outside program."""

import gzip
import io
import re
import shutil
import tarfile
import zlib
from pathlib import Path
from typing import Any

from covidnet.files import whole_folder

Contents = dict[str, int]
"""Gives the size of each `<participant>/<file>` in a day's archive."""

_SAFE_NAME = re.compile(r"\w[\w.-]*")


class Damaged(Exception):
    def __init__(self, part: Path, reason: str) -> None:
        self.part = part
        self.reason = reason


class _JoinedParts(io.RawIOBase):
    """Reads the parts as the one file that they were cut from."""

    def __init__(self, parts: list[Path]) -> None:
        self.parts = parts
        self.index = 0
        self.offset = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            with self.parts[self.index].open("rb") as file:
                file.seek(self.offset)
                count = file.readinto(buffer)
            self.offset += count
            if count or self.index == len(self.parts) - 1:
                return count
            self.index += 1
            self.offset = 0


def unpack_day(parts: list[Path], folder: Path) -> Contents:
    """Unpacks a day. The folder gets its name only when it is whole, so an interrupted day starts again."""
    with whole_folder(folder) as staging:
        return _extract(parts, staging)


def contents_of(parts: list[Path]) -> Contents:
    return _extract(parts, None)


def _extract(parts: list[Path], staging: Path | None) -> Contents:
    for index, part in enumerate(parts):
        if part != _part(part, index):
            raise Damaged(_part(part, index), "this part of the archive is missing")
    source = _JoinedParts(parts)
    contents = {}
    try:
        with gzip.open(io.BufferedReader(source, 2**16)) as stream:
            with tarfile.open(fileobj=stream, mode="r|") as archive:
                for member in archive:
                    names = member.name.removeprefix("./").split("/")
                    # Only plain files with plain names, so that nothing can land outside the folder.
                    if not member.isfile() or len(names) < 2 or not all(map(_SAFE_NAME.fullmatch, names)):
                        continue
                    contents["/".join(names[-2:])] = member.size
                    if staging:
                        (staging / names[-2]).mkdir(exist_ok=True)
                        with (staging / names[-2] / names[-1]).open("wb") as file:
                            shutil.copyfileobj(archive.extractfile(member), file)  # type: ignore[arg-type]
            while stream.read(2**20):  # the checksum is at the very end
                pass
    except (EOFError, tarfile.TarError, zlib.error, gzip.BadGzipFile) as error:
        raise _find_damage(source, error) from error
    return contents


def _find_damage(source: _JoinedParts, error: Exception) -> Damaged:
    """Finds the damaged part. All parts but the last are of one size, which shows one that is cut short."""
    parts = source.parts
    sizes = [part.stat().st_size for part in parts]
    for part, size in zip(parts[:-1], sizes, strict=False):
        if size < max(sizes):
            return Damaged(part, "this part of the archive is cut short")
    if isinstance(error, EOFError):
        following = _part(parts[0], len(parts))
        if sizes[-1] == max(sizes):
            return Damaged(following, f"this part of the archive is missing, or {parts[-1].name} is cut short")
        return Damaged(parts[-1], "this part of the archive is cut short")
    earlier = ", ".join(part.name for part in parts[: source.index])
    return Damaged(
        parts[source.index],
        "this part of the archive is damaged" + (f", or one of {earlier}" if earlier else ""),
    )


def _part(sibling: Path, index: int) -> Path:
    return sibling.with_suffix("." + "".join(chr(ord("a") + digit) for digit in divmod(index, 26)))
