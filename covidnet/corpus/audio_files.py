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
_UPLOAD_PREFIX = re.compile(r"^[\da-f]{8}-")  # Label Studio puts this before the name of an upload
_FROM_ELSEWHERE = re.compile(r"/|~|\.\./|[a-z\d+]+:/", re.IGNORECASE)


def audio_in(folder: Path, depth: int | None = None) -> list[Path]:
    """Lists the audio files under a folder. With a `depth` of 1, subfolders are not searched."""
    return sorted(filter(is_audio, _files_in(folder, depth)))


def possible_audio_in(folder: Path, depth: int | None = None) -> list[Path]:
    return sorted(filter(might_be_audio, _files_in(folder, depth)))


def has_audio(folder: Path) -> bool:
    return any(map(is_audio, _files_in(folder, None)))


def subfolders(folder: Path) -> dict[str, Path]:
    """Gives the visible subfolders by their names in lower case."""
    paths = sorted(folder.iterdir()) if folder.is_dir() else []
    return {
        path.name.lower(): path
        for path in paths
        if not path.name.startswith((".", "__"))
        and path.is_dir()
        and not _links_to_ancestor(path)
        and not is_a_run(path)
    }


def is_a_run(folder: Path) -> bool:
    """Recognises a run's folder, which has tables of its own and is no part of a corpus."""
    return os.path.exists(folder / ".covidnet-run.json")  # noqa: PTH110


def _files_in(folder: Path, depth: int | None) -> Iterator[Path]:
    """Yields the files under a folder, but not hidden ones, such as the `._` files that macOS adds.

    A linked folder is entered once, and last.
    """
    waiting = deque([(folder, 1)] if folder.is_dir() else [])
    seen = set()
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
            elif level != depth and not _links_to_ancestor(path):
                waiting.append((path, level + 1))


def _links_to_ancestor(folder: Path) -> bool:
    return folder.is_symlink() and any(above.resolve() == folder.resolve() for above in folder.absolute().parents)


class AudioFinder:
    """Finds the files that a table's cells name.

    Paths are text, since making a Path for each row is most of the work of reading a long manifest.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.assumed: dict[str, str] = {}  # the file taken for each cell that names it only roughly
        self._by_depth: dict[int, dict[str, list[str]]] = {}

    def locate_all(
        self, cells: Sequence[str], table: Path, hints: Callable[[int], list[str]] | None = None
    ) -> list[str]:
        """Gives each cell's file. If a cell fits no file, it gives the path where the file would be.

        A cell may leave out the subfolder and the suffix, or have another letter case or another machine's folders.
        `hints` gives the names of folders in which a cell's file may lie, such as its modality.
        """
        folder = str(self.folder)
        paths = [_as_written(folder, cell) for cell in cells]
        missing = [index for index, path in enumerate(paths) if not os.path.isfile(path)]  # noqa: PTH113
        are_most_missing = len(missing) > len(paths) / 2

        def choose(index: int, matches: list[str]) -> str:
            matches = [path for path in matches if path not in taken]
            if hints and len(matches) > 1:
                for hint in map(str.lower, hints(index)):
                    in_folder = [path for path in matches if hint in Path(os.path.relpath(path, folder).lower()).parts]
                    matches = in_folder or matches
            if len(matches) > 1:
                names = examples(os.path.relpath(path, folder) for path in matches)
                raise CovidnetError(
                    f"{table}: '{cells[index]}' fits {len(matches)} files ({names}). "
                    "Write it out in the table, or name the folder to look in with data.audio_folder."
                )
            return matches[0] if matches else ""

        taken = set(paths)
        unmatched = {}
        for index in missing:
            # Among files that are there, a full path that leads nowhere is a lost file.
            may_search = are_most_missing or _is_short(cells[index])
            match = choose(index, self.exact_matches(cells[index])) if may_search else ""
            if match:
                paths[index] = match
            else:
                unmatched[index] = cells[index]

        taken = set(paths)
        chosen = {}
        for index, matches in self._rough_matches(unmatched, len(cells)).items():
            if match := choose(index, matches):
                chosen[index] = match
        claims = {(path, _normalised(cells[index])) for index, path in chosen.items()}
        claim_counts = Counter(path for path, _ in claims)
        for index, path in chosen.items():
            if claim_counts[path] == 1:  # else all but one of them are lost, and nothing says which
                paths[index] = self.assumed[cells[index]] = path
        return paths

    def exact_matches(self, cell: str) -> list[str]:
        """Lists the files whose paths end as the cell does, letter for letter."""
        ending = f"/{_normalised(cell)}"
        return [
            path
            for path in self.matches_ignoring_case(cell)
            if any(_normalised(f"/{spelling}").endswith(ending) for spelling in _with_and_without_suffix(path))
        ]

    def matches_ignoring_case(self, cell: str) -> list[str]:
        return self._ending_in(_folded_parts(cell)) if self._files else []

    def _rough_matches(self, cells: dict[int, str], row_count: int) -> dict[int, list[str]]:
        """Gives the files that may be meant by cells with no exact match.

        A lost file must not be replaced by another person's file of the same name.
        """
        are_most_lost = len(cells) > row_count / 2
        folder = _folded_parts(str(self.folder))
        matches_by_row = {}
        moved = {}  # for a row, its only match and the folder to which it seems to have moved
        with contextlib.suppress(CovidnetError):  # a folder that may not be entered is no reason to refuse the table
            if not cells or not self._files:
                return {}
            for index, cell in cells.items():
                parts = _folded_parts(cell)
                if parts and not self._ending_in(parts[-1:]):
                    parts[-1] = _UPLOAD_PREFIX.sub("", parts[-1])
                depth, matches = self._longest_ending(parts)
                if not matches:
                    continue
                in_folder = self._ending_in([*folder, *parts[-depth:]])
                if depth == len(parts):
                    if in_folder or are_most_lost or _is_short(cell):
                        matches_by_row[index] = _prefer_same_case(in_folder or matches, cell)
                elif are_most_lost or self._is_from_elsewhere(cell):
                    if in_folder:
                        matches_by_row[index] = _prefer_same_case(in_folder, cell)
                    elif len(matches) == 1:
                        moved[index] = matches, tuple(_folded_parts(matches[0])[:-depth])
        # Files may have moved to the table's folder or one above it, or to a folder to which most of the rows lead.
        rows_by_root = Counter(root for _, root in moved.values())
        for index, (matches, root) in moved.items():
            if list(root) == folder[: len(root)] or rows_by_root[root] > row_count / 2:
                matches_by_row[index] = matches
        return matches_by_row

    def _longest_ending(self, parts: list[str]) -> tuple[int, list[str]]:
        """Gives the largest number of last parts in which any file ends, and those files."""
        depth = 0
        matches: list[str] = []
        while depth < len(parts) and (deeper := self._ending_in(parts[-depth - 1 :])):
            depth += 1
            matches = deeper
        return depth, matches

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
        """Lists each file with the folded parts of its path, once with its suffix and once without."""
        # A table may have a folder of its own, beside that of the audio.
        siblings = [path for name, path in subfolders(self.folder.absolute().parent).items() if name in AUDIO_FOLDERS]
        paths = audio_in(self.folder) or [path for folder in siblings for path in audio_in(folder)]
        return [
            (path, _folded_parts(spelling))
            for path in map(os.path.normpath, paths)
            for spelling in _with_and_without_suffix(path)
        ]


def is_audio_name(cell: str) -> bool:
    return has_audio_suffix(_normalised(cell))


def _is_short(cell: str) -> bool:
    """Tells whether a cell leaves out its folder or its suffix."""
    return "/" not in _normalised(cell) or not is_audio_name(cell)


def _with_and_without_suffix(path: str) -> set[str]:
    return {path, os.path.splitext(path)[0]}  # noqa: PTH122


def _prefer_same_case(paths: list[str], cell: str) -> list[str]:
    """Keeps the files whose names have the cell's letter case, if any do."""
    name = _normalised(cell).rpartition("/")[2]
    return [path for path in paths if Path(path).stem in _with_and_without_suffix(name)] or paths


def _without_address(cell: str) -> str:
    """Reduces a URL to its path, which may be a file's. The URL itself is never opened."""
    text = cell.replace("\\", "/")
    return unquote(address[2]) if ":/" in text and (address := _ADDRESS.match(text)) else text


def _normalised(cell: str) -> str:
    return unicodedata.normalize("NFC", _without_address(cell).removeprefix("./"))


def _folded_parts(cell: str) -> list[str]:
    """Splits a path into its parts, without the case and the escapes that other systems and downloads change."""
    return [part for part in unquote(_normalised(cell)).casefold().split("/") if part not in ("", ".")]


def _as_written(folder: str, cell: str) -> str:
    text = _without_address(cell) if cell.startswith("file:") else cell.replace("\\", "/")
    # macOS and Windows spell accented letters differently.
    spellings = [text] if text.isascii() else [text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD"))]
    paths = [os.path.normpath(os.path.join(folder, spelling)) for spelling in spellings]  # noqa: PTH118
    return next(filter(os.path.exists, paths[1:]), paths[0])
