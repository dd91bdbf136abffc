"""Unpacks Coswara's split archives, a day at a time, with no outside program."""

import gzip
import io
import os
import re
import shutil
import tarfile
import zlib
from pathlib import Path
from typing import Any

from covidnet.console import progress, say, warn
from covidnet.data.corpus import Skipped, subfolders
from covidnet.files import digest, lock, whole_folder

_SAFE_NAME = re.compile(r"\w[\w.-]*")


class _Damaged(Exception):
    def __init__(self, part: Path, reason: str) -> None:
        self.part, self.reason = part, reason


class _JoinedParts(io.RawIOBase):
    """The parts, read as the one file that they were cut from."""

    def __init__(self, parts: list[Path]) -> None:
        self.parts, self.index, self.offset = parts, 0, 0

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
            self.index, self.offset = self.index + 1, 0


def unpack(clone: Path, cache: Path) -> tuple[list[Path], list[Skipped]]:
    """The folder of each day that is to be had, and the parts that keep a day from being unpacked.

    A day gets its name only when it is whole, so an interrupted unpacking goes on with that day.
    """
    own = clone / "Extracted_data"
    writable = os.access(own if own.exists() else clone, os.W_OK)
    target = own if writable else cache / "coswara" / digest(str(clone.resolve()))
    days = subfolders(target) | subfolders(own)
    packed = {
        day: sorted(folder.glob(f"{day}.tar.gz.??")) for day, folder in subfolders(clone).items() if day.isdigit()
    }
    days = {day: clone / day for day, parts in packed.items() if not parts} | days  # unpacked in place
    waiting = {day: parts for day, parts in packed.items() if day not in days}
    skipped = []
    if waiting:
        say(f"Unpacking {len(waiting)} of Coswara's days into {target}")
        with lock(target / ".lock"), progress("Unpacking", sum(map(len, waiting.values()))) as advance:
            for day, parts in waiting.items():
                try:
                    if not (target / day).is_dir():
                        _unpack_day(parts, target / day)
                    days[day] = target / day
                except _Damaged as damage:
                    reason = f"{damage.reason}, so the day {day} is left out; download it again"
                    warn(f"{damage.part.name}: {reason}.")
                    skipped.append(Skipped(damage.part, reason, "unusable"))
                advance(len(parts))
    return [days[day] for day in sorted(days)], skipped


def _unpack_day(parts: list[Path], folder: Path) -> None:
    for index, part in enumerate(parts):
        if part != _part(part, index):
            raise _Damaged(_part(part, index), "this part of the archive is missing")
    with whole_folder(folder) as staging:
        _extract(_JoinedParts(parts), staging)


def _extract(source: _JoinedParts, staging: Path) -> None:
    try:
        with gzip.open(io.BufferedReader(source, 2**16)) as stream:
            with tarfile.open(fileobj=stream, mode="r|") as archive:
                for member in archive:
                    names = member.name.removeprefix("./").split("/")
                    # Only plain files with plain names, so that nothing can land outside the folder.
                    if member.isfile() and len(names) >= 2 and all(map(_SAFE_NAME.fullmatch, names)):
                        (staging / names[-2]).mkdir(exist_ok=True)
                        with (staging / names[-2] / names[-1]).open("wb") as file:
                            shutil.copyfileobj(archive.extractfile(member), file)  # type: ignore[arg-type]
            while stream.read(2**20):  # the checksum is at the very end
                pass
    except (EOFError, tarfile.TarError, zlib.error, gzip.BadGzipFile) as error:
        raise _blame(source, error) from error


def _blame(source: _JoinedParts, error: Exception) -> _Damaged:
    """All parts but the last are of one size, which gives away one that is cut short."""
    parts = source.parts
    sizes = [part.stat().st_size for part in parts]
    for part, size in zip(parts[:-1], sizes, strict=False):
        if size < max(sizes):
            return _Damaged(part, "this part of the archive is cut short")
    if isinstance(error, EOFError):
        following = _part(parts[0], len(parts))
        if sizes[-1] == max(sizes):
            return _Damaged(following, f"this part of the archive is missing, or {parts[-1].name} is cut short")
        return _Damaged(parts[-1], "this part of the archive is cut short")
    earlier = ", ".join(part.name for part in parts[: source.index])
    return _Damaged(
        parts[source.index],
        "this part of the archive is damaged" + (f", or one of {earlier}" if earlier else ""),
    )


def _part(sibling: Path, index: int) -> Path:
    return sibling.with_suffix("." + "".join(chr(ord("a") + digit) for digit in divmod(index, 26)))
