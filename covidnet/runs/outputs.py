"""Which files in a folder a command wrote. Only those are ever written over, and no other code deletes a result.

A file that people edit, such as a figure or a table, is ours only while it has the digest that it was written with.
Two things are deleted elsewhere: scratch files, by `covidnet.files`; and a page that plays a withdrawn recording, by
`corpus/withdrawals.py`.
"""

import contextlib
import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath

from covidnet.errors import CovidnetError, examples
from covidnet.files import file_digest, lock, scratch_files_in, write_json, writing_to
from covidnet.permissions import keep_as_private
from covidnet.runs.kinds import Kind

LOCKS = ".locks"
_HIDDEN = re.compile(r"\.(locks|covidnet-.+|replaced.*|\w+\.partial)")


class Outputs:
    """The files of one kind (a run, features, a ranking) in a folder that a user may keep other things in.

    Each is put on a list in the folder before it is written.
    """

    def __init__(self, folder: Path, kind: Kind) -> None:
        self.folder = folder
        self.kind = kind
        self.list_file = folder / f".covidnet-{kind.name}.json"
        self.lock_file = folder / LOCKS / f"{kind.name}.list"

    def written(self) -> list[Path]:
        paths = [self.folder / name for name in sorted(self._listed() | self._carried_in())]
        return self._unedited([path for path in paths if path.is_file()])

    def keep_as_private_as(self, sources: Collection[Path], ours: Iterable[Path]) -> None:
        """Closes the folder to those who cannot read the sources. `ours` are the files that covidnet wrote."""
        names = {path.relative_to(self.folder).parts[0] for path in ours}
        keep_as_private(self.folder, sources, lambda name: name in names or bool(_HIDDEN.fullmatch(name)), "--out")

    def in_the_way(self, paths: Iterable[Path]) -> list[Path]:
        """Lists what is not ours, and would be written over by these files or stands where their folders must be."""
        paths = list(paths)
        # Looked at before the list is read, since another job lists a file before it writes it.
        present = [path for path in paths if os.path.lexists(path)]
        ours = set(self._ours_among(present))
        foreign = [path for path in present if path not in ours or path.is_dir()]
        folders = {path.parent for path in paths}
        folders |= {parent for folder in folders for parent in folder.parents}
        foreign += [folder for folder in sorted(folders) if not folder.is_dir()]
        return [path for path in foreign if os.path.lexists(path)]

    def require_room(self, paths: Iterable[Path]) -> None:
        if foreign := self.in_the_way(paths):
            raise CovidnetError(
                f"{examples(foreign)} would be written over, and this command did not write it, or it has been edited "
                "since. Choose another --out, or move it away."
            )

    @contextlib.contextmanager
    def writing(self, *paths: Path) -> Iterator[None]:
        """Lists these files so that they may be written. Those that were not written are then taken off the list."""
        self.require_room(paths)
        self._update(listed=paths)
        try:
            yield
        finally:
            with contextlib.suppress(CovidnetError):  # a name too many is harmless, and must not hide another error
                editable = [path for path in paths if self.kind.is_editable(self._name(path)) and path.is_file()]
                self._update(gone=[path for path in paths if not path.exists()], digested=editable)

    @contextlib.contextmanager
    def logging_into(self, folder: Path) -> Iterator[None]:
        """Lists the files that appear in a folder meanwhile, since loggers choose their own file names."""
        before = set(folder.rglob("*"))
        try:
            yield
        finally:
            with contextlib.suppress(CovidnetError):
                self._update(listed=[path for path in folder.rglob("*") if path.is_file() and path not in before])

    def require_removable(self, paths: Iterable[Path]) -> None:
        """Refuses files in a folder that is a link, since it may lead into another run."""
        for folder in self._folders_of(paths):
            if folder.is_symlink():
                raise CovidnetError(
                    f"{folder} is a link, and nothing is deleted through one. Remove the link, or choose another --out."
                )

    def remove(self, paths: Iterable[Path]) -> None:
        """Deletes those of the files that are ours, in this order."""
        ours = self._ours_among([path for path in paths if os.path.lexists(path)])
        self._update(listed=ours)
        with writing_to(self.folder):
            for path in ours:
                path.unlink(missing_ok=True)
        self._update(gone=ours)

    def move(self, destinations: Mapping[Path, Path], other: "Outputs") -> None:
        """Moves files of ours to their destinations in another folder on the same disk."""
        self.require_removable(destinations)
        listed = self._listed()
        with other.writing(*(destination for path, destination in destinations.items() if self._name(path) in listed)):
            for path, destination in destinations.items():
                with writing_to(destination):
                    destination.parent.mkdir(parents=True, exist_ok=True)
                    path.rename(destination)
        self._update(gone=destinations)
        self.clear(destinations)

    def clear(self, paths: Iterable[Path]) -> None:
        """Removes the files, and also scratch files and empty folders. No job may be at work here."""
        paths = list(paths)
        self.require_removable(paths)
        self.remove(paths)
        for folder in self._folders_of(paths):
            with contextlib.suppress(OSError):
                for scratch in scratch_files_in(folder):
                    scratch.unlink()
                folder.rmdir()  # only if empty

    def abandon(self, locks: Iterable[Path]) -> None:
        """After `clear`, takes away the list and the locks, and the folder itself if that was all."""
        with contextlib.suppress(OSError):
            for path in (self.list_file, self.lock_file, *locks):
                path.unlink(missing_ok=True)
            for folder in (self.folder / LOCKS, self.folder, self.folder.parent):
                folder.rmdir()

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _folders_of(self, paths: Iterable[Path]) -> list[Path]:
        """Lists the folders between ours and these files, the deepest first."""
        inside = {parent for path in paths for parent in PurePosixPath(self._name(path)).parents[:-1]}
        return [self.folder / name for name in sorted(inside, reverse=True)]

    def _ours_among(self, paths: list[Path]) -> list[Path]:
        names = self._listed()
        if any(self._name(path) not in names for path in paths):
            names |= self._carried_in()
        return self._unedited([path for path in paths if self._name(path) in names])

    def _unedited(self, paths: list[Path]) -> list[Path]:
        editable = [path for path in paths if self.kind.is_editable(self._name(path)) and path.is_file()]
        digests = self._digests() if editable else {}

        def is_edited(path: Path) -> bool:
            written = digests.get(self._name(path))
            return file_digest(path) != written if written else self.kind.needs_digests

        edited = set(filter(is_edited, editable))
        return [path for path in paths if path not in edited]

    def _digests(self) -> dict[str, str]:
        try:
            return dict(json.loads(self.list_file.read_bytes())["digests"])
        except (OSError, ValueError, TypeError, KeyError):
            return {}

    def _carried_in(self) -> set[str]:
        return set(filter(stays_inside, self.kind.carried_in(self.folder))) if self.kind.carried_in else set()

    def _listed(self) -> set[str]:
        if not self.kind.is_present(self.folder):
            return set()
        try:
            names = list(json.loads(self.list_file.read_bytes())["files"])
        except (OSError, ValueError, TypeError, KeyError):
            names = [name for name in self.kind.unlisted(self.folder) if (self.folder / name).is_file()]
        return {name for name in names if stays_inside(name) and self.kind.may_write(name)}

    def _update(self, listed: Iterable[Path] = (), gone: Iterable[Path] = (), digested: Iterable[Path] = ()) -> None:
        """Changes the list. A file that is `listed` is about to change, and has no digest until it is `digested`."""
        added, removed = set(map(self._name, listed)), set(map(self._name, gone))
        new_digests = {self._name(path): file_digest(path) for path in digested}
        if not added and not removed and not new_digests:
            return
        with lock(self.lock_file):
            before = self._listed()
            old_digests = self._digests()
            after = (before | set(filter(self.kind.may_write, {*added, *new_digests}))) - removed
            digests = {name: old_digests[name] for name in old_digests.keys() & (after - added)} | new_digests
            if (after, digests) != (before, old_digests) or not after or not self.list_file.exists():
                write_json(self.list_file, {"files": sorted(after), "digests": dict(sorted(digests.items()))})


def stays_inside(name: object) -> bool:
    """Tells whether a name is a path inside its folder. A folder may come from anyone, and is not trusted."""
    return isinstance(name, str) and bool(Path(name).parts) and not Path(name).anchor and ".." not in Path(name).parts


def require_not_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuses an output that is an input. Compares the files themselves, however their paths are spelled."""
    present = {identity for path in outputs if (identity := _identity(path))}
    if not present:
        return
    for path in inputs:
        if _identity(path) in present:
            raise CovidnetError(f"The output would replace the input {path}. Choose another --out.")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
