"""Finds the audio files in a folder, and the file that a table's cell names."""

import os
import unicodedata
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

from covidnet.audio.formats import has_audio_suffix, is_audio, might_be_audio
from covidnet.errors import CovidnetError, examples

_AUDIO_FOLDERS = ("audio", "wav", "wavs", "clips", "recordings")


def audio_in(folder: Path, depth: int | None = None) -> list[Path]:
    """With a `depth` of 1, only what lies in the folder itself."""
    return sorted(filter(is_audio, _files_in(folder, depth)))


def possible_audio_in(folder: Path, depth: int | None = None) -> list[Path]:
    return sorted(filter(might_be_audio, _files_in(folder, depth)))


def has_audio(folder: Path) -> bool:
    return any(map(is_audio, _files_in(folder, None)))


def subfolders(folder: Path) -> dict[str, Path]:
    """The visible folders inside, by their names in lower case."""
    inside = sorted(folder.iterdir()) if folder.is_dir() else []
    return {p.name.lower(): p for p in inside if not p.name.startswith((".", "__")) and p.is_dir() and not _loops(p)}


def _files_in(folder: Path, depth: int | None) -> Iterator[Path]:
    """Less hidden ones, such as the `._` files that macOS adds. A linked folder is entered once, and last."""
    waiting, seen = deque([(folder, 1)] if folder.is_dir() else []), set()
    while waiting:
        current, level = waiting.popleft()
        if (real := current.resolve()) in seen:
            continue
        seen.add(real)
        try:
            entries = sorted(os.scandir(current), key=lambda entry: entry.name)
        except OSError as error:
            raise CovidnetError(f"Cannot look into {current}: {error.strerror or error}.") from error
        for entry in entries:
            path = current / entry.name
            if entry.name.startswith((".", "__MACOSX")):
                continue
            if not (os.path.isdir(path) if entry.is_symlink() else entry.is_dir()):  # noqa: PTH112
                yield path
            elif level != depth and not entry.is_symlink():
                waiting.appendleft((path, level + 1))
            elif level != depth and not _loops(path):
                waiting.append((path, level + 1))


def _loops(folder: Path) -> bool:
    """Whether it is a link to a folder that it lies in."""
    return folder.is_symlink() and any(above.resolve() == folder.resolve() for above in folder.absolute().parents)


class AudioFinder:
    """Paths are text, since making a Path for each row is most of the work of reading a long manifest."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def locate_all(
        self, cells: Sequence[str], table: Path, hints: Callable[[int], list[str]] | None = None
    ) -> list[str]:
        """A cell may leave out the subfolder and the suffix. One that fits no file gives where it would be.

        `hints` gives the names of folders in which a cell's file may lie, such as its modality.
        """
        folder = str(self.folder)
        paths = [_as_written(folder, cell) for cell in cells]
        missing = [index for index, path in enumerate(paths) if not os.path.isfile(path)]  # noqa: PTH113
        if len(missing) <= len(paths) / 2:  # then a full path that leads nowhere is a lost file
            missing = [i for i in missing if "/" not in _plain(cells[i]) or not has_audio_suffix(cells[i])]
        taken = set(paths)
        for index in missing:
            fitting = [path for path in self.fitting(cells[index]) if path not in taken]
            for hint in hints(index) if hints and len(fitting) > 1 else ():
                inside = [path for path in fitting if hint.lower() in Path(os.path.relpath(path, folder).lower()).parts]
                fitting = inside or fitting
            if len(fitting) > 1:
                names = examples(os.path.relpath(path, folder) for path in fitting)
                raise CovidnetError(
                    f"{table}: '{cells[index]}' fits {len(fitting)} files ({names}). "
                    "Write it out in the table, or name the folder to look in with data.audio_folder."
                )
            if fitting:
                paths[index] = fitting[0]
        return paths

    def fitting(self, cell: str) -> list[str]:
        name = _plain(cell)
        return [path for path, plain in self._by_name.get(name.rpartition("/")[2], ()) if plain.endswith(f"/{name}")]

    @cached_property
    def _by_name(self) -> dict[str, list[tuple[str, str]]]:
        """By a file's name and by its stem: its path, and the plain spelling that ends in that."""
        found: dict[str, list[tuple[str, str]]] = {}
        beside = [own for name, own in subfolders(self.folder.absolute().parent).items() if name in _AUDIO_FOLDERS]
        # A table may have a folder of its own, beside that of the audio.
        for path in audio_in(self.folder) or [path for folder in beside for path in audio_in(folder)]:
            for spelling in {path, path.with_suffix("")}:
                plain = "/" + _plain(str(spelling))
                found.setdefault(plain.rpartition("/")[2], []).append((os.path.normpath(path), plain))
        return found


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.replace("\\", "/").removeprefix("./"))


def _as_written(folder: str, cell: str) -> str:
    text = cell.replace("\\", "/")
    # macOS and Windows spell accented letters differently.
    spellings = [text] if text.isascii() else [text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD"))]
    paths = [os.path.normpath(os.path.join(folder, spelling)) for spelling in spellings]  # noqa: PTH118
    return next(filter(os.path.exists, paths[1:]), paths[0])
