"""Finds a whole folder for each of Coswara's days, and unpacks those that have none."""

import contextlib
import os
from collections.abc import Collection
from pathlib import Path

from covidnet.cache.entries import UNPACKED, keep_cache_as_private_as
from covidnet.cache.uses import Uses
from covidnet.console import progress, say, warn
from covidnet.corpus.audio_files import audio_in, has_audio, subfolders
from covidnet.corpus.corpus import Skipped
from covidnet.corpus.readers.coswara_archives import Contents, Damaged, contents_of, unpack_day
from covidnet.errors import CovidnetError
from covidnet.files import digest, lock, read_json, write_json


def find_days(clone: Path, sounds: Collection[str], cache: Path, uses: Uses) -> tuple[list[Path], list[Skipped]]:
    """Gives the folder of each usable day, and the reasons why the other days cannot be used."""
    in_clone = clone / "Extracted_data"
    in_cache = cache / UNPACKED / digest(str(clone.resolve()))
    if in_cache.is_dir() or any(clone.glob("*/*.tar.gz.aa")):
        uses.add(cache, [f"{UNPACKED}/{in_cache.name}"])
    names = sorted({*subfolders(in_clone), *subfolders(in_cache), *filter(str.isdigit, subfolders(clone))})
    folders = []
    skipped = []
    with progress("Coswara's days", len(names)) as advance:
        for name in names:
            day = _Day(clone, name, in_cache, cache)
            try:
                folders.append(day.whole_folder(sounds))
            except Damaged as damage:
                folders += day.folders[:1]
                outcome = "is used as far as it is unpacked" if day.folders else "is left out"
                reason = f"{damage.reason}, so the day {name} {outcome}; download it again"
                warn(f"{damage.part.name}: {reason}.")
                skipped.append(Skipped(damage.part, reason, "unusable"))
            advance(1)
    return folders, skipped


class _Day:
    def __init__(self, clone: Path, name: str, in_cache: Path, cache: Path) -> None:
        self.cache = cache
        self.clone = clone
        self.in_clone = subfolders(clone / "Extracted_data").get(name, clone / "Extracted_data" / name)
        self.in_cache = in_cache / name
        self.parts = sorted((clone / name).glob(f"{name}.tar.gz.??"))
        self.listing = in_cache / f".{digest(name, [part.stat().st_size for part in self.parts])}.json"

    @property
    def folders(self) -> list[Path]:
        """Lists the day's folders that have any audio. Without its archive, a day may have been unpacked in place."""
        folders = [self.in_clone, self.in_cache]
        if not self.parts:
            folders.append(self.clone / self.in_clone.name)
        return [folder for folder in folders if has_audio(folder)]

    def whole_folder(self, sounds: Collection[str]) -> Path:
        if not self.parts:
            if not self.folders:
                raise Damaged(self.clone / self.in_clone.name, "there is neither audio nor an archive")
            return self.folders[0]
        if unpacked := self._unpacked(sounds):
            return unpacked
        # What a user has unpacked is never written over.
        is_free = not self.in_clone.exists() or not any(self.in_clone.iterdir())
        is_writable = os.access(self.in_clone.parent if self.in_clone.parent.exists() else self.clone, os.W_OK)
        target = self.in_clone if is_free and is_writable else self.in_cache
        if target == self.in_cache:
            keep_cache_as_private_as(self.cache, [self.clone, *self.parts])
        with lock(target.parent / ".lock"):
            if unpacked := self._unpacked(sounds):  # by another job, meanwhile
                return unpacked
            if target.exists() and any(target.iterdir()):
                raise CovidnetError(f"{target} is no longer whole. Delete it, and it is unpacked again.")
            say(("" if is_free else f"{self.in_clone} is only half unpacked. ") + f"Unpacking a day into {target}")
            write_json(self.listing, unpack_day(self.parts, target), durable=False)
        return target

    def _unpacked(self, sounds: Collection[str]) -> Path | None:
        return next((folder for folder in self.folders if _is_whole(folder, self._contents(), sounds)), None)

    def _contents(self) -> Contents:
        """Lists the archive. The list is stored, since making it takes reading the whole archive."""
        with contextlib.suppress(CovidnetError):
            return read_json(self.listing)
        contents = contents_of(self.parts)
        write_json(self.listing, contents, durable=False)
        return contents


def _is_whole(folder: Path, contents: Contents, sounds: Collection[str]) -> bool:
    """Tells whether a folder has all the wanted sounds. The user may have converted them, or deleted others."""
    present = {(path.parent.name, path.stem): path for path in audio_in(folder, depth=2)}
    for name, size in contents.items():
        packed = Path(name)
        if packed.stem in sounds and packed.suffix == ".wav":
            file = present.get((packed.parent.name, packed.stem))
            if not file or (file.stat().st_size < size and _is_cut_short(file)):
                return False
    return True


def _is_cut_short(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(8)
    return len(head) < 8 or (head[:4] == b"RIFF" and int.from_bytes(head[4:], "little") > path.stat().st_size - 8)
