"""Finds the audio files in a folder, and the file that a table's cell names."""

import contextlib
import os
import re
import unicodedata
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

from covidnet.audio.formats import has_audio_suffix, is_audio, might_be_audio
from covidnet.errors import CovidnetError, examples

AUDIO_FOLDERS = ("audio", "wav", "wavs", "clips", "recordings")

_ADDRESS = re.compile(r"([a-z][a-z\d+]+):/(?:/[^/]*)?([^?]*)", re.IGNORECASE)
_FROM_ELSEWHERE = re.compile(r"/|~|\.\./|[a-z\d+]+:/", re.IGNORECASE)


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
        self.assumed: dict[str, str] = {}  # the file taken for each cell that names it only roughly
        self._by_depth: dict[int, dict[str, list[str]]] = {}

    def locate_all(
        self, cells: Sequence[str], table: Path, hints: Callable[[int], list[str]] | None = None
    ) -> list[str]:
        """A cell may leave out the subfolder and the suffix. One that fits no file gives where it would be.

        It may also have another letter case, or the folders of another machine.
        `hints` gives the names of folders in which a cell's file may lie, such as its modality.
        """
        folder = str(self.folder)
        paths = [_as_written(folder, cell) for cell in cells]
        missing = [index for index, path in enumerate(paths) if not os.path.isfile(path)]  # noqa: PTH113
        are_most_missing = len(missing) > len(paths) / 2

        def choose(index: int, fitting: list[str]) -> str:
            fitting = [path for path in fitting if path not in taken]
            for hint in hints(index) if hints and len(fitting) > 1 else ():
                inside = [path for path in fitting if hint.lower() in Path(os.path.relpath(path, folder).lower()).parts]
                fitting = inside or fitting
            if len(fitting) > 1:
                names = examples(os.path.relpath(path, folder) for path in fitting)
                raise CovidnetError(
                    f"{table}: '{cells[index]}' fits {len(fitting)} files ({names}). "
                    "Write it out in the table, or name the folder to look in with data.audio_folder."
                )
            return fitting[0] if fitting else ""

        taken, lost = set(paths), []
        for index in missing:
            # Among files that are there, a full path that leads nowhere is a lost file.
            found = choose(index, self.fitting(cells[index])) if are_most_missing or _is_short(cells[index]) else ""
            paths[index] = found or paths[index]
            lost += [index] * (not found)
        taken = set(paths)
        resembling = self._resembling({index: cells[index] for index in lost}, len(cells))
        chosen = {index: path for index, fitting in resembling.items() if (path := choose(index, fitting))}
        claims = Counter(path for path, _ in {(path, _plain(cells[index])) for index, path in chosen.items()})
        for index, path in chosen.items():
            if claims[path] == 1:  # else all but one of them are lost, and nothing says which
                paths[index] = self.assumed[cells[index]] = path
        return paths

    def fitting(self, cell: str) -> list[str]:
        """The files whose paths end as the cell does, letter for letter."""
        return [
            path
            for path in self.alike(cell)
            if any(_plain(f"/{own}").endswith(f"/{_plain(cell)}") for own in _spellings(path))
        ]

    def alike(self, cell: str) -> list[str]:
        """In any letter case."""
        return self._ending_in(_folded(cell)) if self._files else []

    def _resembling(self, cells: dict[int, str], rows: int) -> dict[int, list[str]]:
        """For cells that fit no file. A lost file must not be replaced by another person's of the same name."""
        are_most_lost, folder = len(cells) > rows / 2, _folded(str(self.folder))
        found, moved = {}, {}
        with contextlib.suppress(CovidnetError):  # a folder that may not be entered is no reason to refuse the table
            for index, cell in cells.items() if cells and self._files else ():
                parts, depth, fitting = _folded(cell), 0, list[str]()
                while depth < len(parts) and (deeper := self._ending_in(parts[-depth - 1 :])):
                    depth, fitting = depth + 1, deeper
                if not fitting:
                    continue
                beside = self._ending_in([*folder, *parts[-depth:]])
                if depth == len(parts):
                    found[index] = _likest(beside or fitting * (are_most_lost or _is_short(cell)), cell)
                elif are_most_lost or self._is_from_elsewhere(cell):
                    if beside:
                        found[index] = _likest(beside, cell)
                    elif len(fitting) == 1:
                        moved[index] = fitting, tuple(_folded(fitting[0])[:-depth])
        # The table's own folder or one above it, or else a folder to which most of the rows lead.
        counts = Counter(place for _, place in moved.values())
        places = {place for place, count in counts.items() if list(place) == folder[: len(place)] or count > rows / 2}
        return found | {index: fitting for index, (fitting, place) in moved.items() if place in places}

    def _is_from_elsewhere(self, cell: str) -> bool:
        written = Path(_as_written(str(self.folder), cell))
        return bool(_FROM_ELSEWHERE.match(cell.replace("\\", "/"))) and not os.path.isdir(written.parent)  # noqa: PTH112

    def _ending_in(self, parts: list[str]) -> list[str]:
        if (depth := len(parts)) not in self._by_depth:
            by_end: dict[str, list[str]] = {}
            for path, spelling in self._files:
                by_end.setdefault("/".join(spelling[-depth:]), []).append(path)
            self._by_depth[depth] = by_end
        return self._by_depth[depth].get("/".join(parts), [])

    @cached_property
    def _files(self) -> list[tuple[str, list[str]]]:
        """Each with the folded parts of its path, once with its suffix and once without."""
        beside = [own for name, own in subfolders(self.folder.absolute().parent).items() if name in AUDIO_FOLDERS]
        # A table may have a folder of its own, beside that of the audio.
        paths = audio_in(self.folder) or [path for folder in beside for path in audio_in(folder)]
        return [(path, _folded(own)) for path in map(os.path.normpath, paths) for own in _spellings(path)]


def names_audio(cell: str) -> bool:
    return has_audio_suffix(_plain(cell))


def _is_short(cell: str) -> bool:
    """Whether it leaves out its folder or its suffix."""
    return "/" not in _plain(cell) or not names_audio(cell)


def _spellings(path: str) -> set[str]:
    return {path, os.path.splitext(path)[0]}  # noqa: PTH122


def _likest(paths: list[str], cell: str) -> list[str]:
    """Of files that differ in letter case, those that have the cell's name but for its suffix."""
    name = _plain(cell).rpartition("/")[2]
    return [path for path in paths if Path(path).stem in _spellings(name)] or paths


def _without_address(cell: str) -> str:
    """An address is never opened, but its path may be a file's."""
    text = cell.replace("\\", "/")
    return unquote(address[2]) if ":/" in text and (address := _ADDRESS.match(text)) else text


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFC", _without_address(cell).removeprefix("./"))


def _folded(cell: str) -> list[str]:
    """The parts of a path, without what other systems and downloads change."""
    return [part for part in unquote(_plain(cell)).casefold().split("/") if part not in ("", ".")]


def _as_written(folder: str, cell: str) -> str:
    text = _without_address(cell) if cell.startswith("file:") else cell.replace("\\", "/")
    # macOS and Windows spell accented letters differently.
    spellings = [text] if text.isascii() else [text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD"))]
    paths = [os.path.normpath(os.path.join(folder, spelling)) for spelling in spellings]  # noqa: PTH118
    return next(filter(os.path.exists, paths[1:]), paths[0])
