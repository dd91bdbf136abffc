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
    """The folder of each day that is to be had, and what keeps the others from being used."""
    own, spare = clone / "Extracted_data", cache / UNPACKED / digest(str(clone.resolve()))
    if spare.is_dir() or any(clone.glob("*/*.tar.gz.aa")):
        uses.add(cache, [f"{UNPACKED}/{spare.name}"])
    names = sorted({*subfolders(own), *subfolders(spare), *filter(str.isdigit, subfolders(clone))})
    folders, skipped = [], []
    with progress("Coswara's days", len(names)) as advance:
        for name in names:
            day = _Day(clone, name, spare, cache)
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
    def __init__(self, clone: Path, name: str, spare: Path, cache: Path) -> None:
        self.cache = cache
        self.clone, self.own, self.spare = clone, clone / "Extracted_data" / name, spare / name
        self.own = subfolders(self.own.parent).get(name, self.own)
        self.parts = sorted((clone / name).glob(f"{name}.tar.gz.??"))
        self.listing = spare / f".{digest(name, [part.stat().st_size for part in self.parts])}.json"

    @property
    def folders(self) -> list[Path]:
        """Those with any audio. Without its archive, a day may have been unpacked in place."""
        places = [self.own, self.spare] if self.parts else [self.own, self.spare, self.clone / self.own.name]
        return [place for place in places if has_audio(place)]

    def whole_folder(self, sounds: Collection[str]) -> Path:
        if not self.parts:
            if not self.folders:
                raise Damaged(self.clone / self.own.name, "there is neither audio nor an archive")
            return self.folders[0]
        if found := self._unpacked(sounds):
            return found
        # What a user has unpacked is never written over.
        is_free = not self.own.exists() or not any(self.own.iterdir())
        is_writable = os.access(self.own.parent if self.own.parent.exists() else self.clone, os.W_OK)
        target = self.own if is_free and is_writable else self.spare
        if target == self.spare:
            keep_cache_as_private_as(self.cache, [self.clone, *self.parts])
        with lock(target.parent / ".lock"):
            if found := self._unpacked(sounds):  # by another job, meanwhile
                return found
            if target.exists() and any(target.iterdir()):
                raise CovidnetError(f"{target} is no longer whole. Delete it, and it is unpacked again.")
            say(("" if is_free else f"{self.own} is only half unpacked. ") + f"Unpacking a day into {target}")
            write_json(self.listing, unpack_day(self.parts, target), durable=False)
        return target

    def _unpacked(self, sounds: Collection[str]) -> Path | None:
        return next((folder for folder in self.folders if _is_whole(folder, self._contents(), sounds)), None)

    def _contents(self) -> Contents:
        """Remembered, since listing an archive takes reading all of it."""
        with contextlib.suppress(CovidnetError):
            return read_json(self.listing)
        contents = contents_of(self.parts)
        write_json(self.listing, contents, durable=False)
        return contents


def _is_whole(folder: Path, contents: Contents, sounds: Collection[str]) -> bool:
    """The user may have converted the files, or deleted other sounds."""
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
