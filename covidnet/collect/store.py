"""The collection's folder. A sitting appears in it, and a subject leaves it, by one rename, so no reader sees half."""

import contextlib
import os
import shutil
import threading
import uuid
from collections.abc import Iterator
from http import HTTPStatus
from pathlib import Path
from typing import IO

from filelock import FileLock, Timeout

from covidnet.collect.refusal import Refusal
from covidnet.collect.study import EXAMPLE_FILE, Study, load_study
from covidnet.console import say
from covidnet.corpus.readers import collected_format as stored
from covidnet.errors import CovidnetError, examples
from covidnet.files import write_json, write_whole, writing_to


class Store:
    def __init__(self, folder: Path, study: Study) -> None:
        self.study = study
        self._subjects, self._incoming = folder / stored.SUBJECTS, folder / stored.INCOMING
        self._deleted, self._renaming = folder / stored.DELETED, threading.Lock()

    def holds(self, subject: str, sitting: str) -> bool:
        """If so, it is safely on disk, even where the server that renamed it was killed a moment later."""
        with self._renaming:
            if is_held := (self._subjects / subject / sitting).is_dir():
                _sync(self._subjects / subject, self._subjects)
            return is_held

    def require_subject(self, subject: str) -> None:
        if not (self._subjects / subject).is_dir():
            raise Refusal(HTTPStatus.NOT_FOUND, "unknown_code")

    def require_not_deleted(self, sitting: str) -> None:
        if (self._deleted / sitting).exists():
            raise Refusal(HTTPStatus.GONE, "was_deleted")

    @contextlib.contextmanager
    def draft(self, sitting: str) -> Iterator[Path]:
        """A folder that readers do not see, to fill and then `add`. It is gone afterwards, whatever happens."""
        scratch = self._incoming / uuid.uuid4().hex
        try:
            (scratch / sitting).mkdir(parents=True)
            yield scratch / sitting
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    @contextlib.contextmanager
    def upload_file(self) -> Iterator[IO[bytes]]:
        """Yields a temporary file for a request's body, so that many uploads at once do not fill the memory."""
        with self.draft("upload") as folder, (folder / "body").open("w+b") as file:
            yield file

    def add(self, draft: Path, subject: str, record: stored.Sitting, *, is_returning: bool) -> bool:
        """Returns once the sitting is on disk: True, or False if it was there already."""
        (draft / stored.SITTING_FILE).write_text(record.model_dump_json(indent=2) + "\n", encoding="utf-8")
        _sync(*draft.iterdir(), draft, draft.parent)
        home = self._subjects / subject
        with self._renaming:
            if is_returning:  # an upload that was under way must not undo a deletion
                self.require_subject(subject)
            if is_new := not (home / draft.name).exists():
                self.require_not_deleted(draft.name)
            if not home.exists():
                draft.parent.rename(home)
            elif is_new:
                draft.rename(home / draft.name)
            _sync(home, self._subjects)
        return is_new

    def delete(self, subject: str) -> None:
        doomed = self._incoming / f"deleted-{subject}"
        with self._renaming:
            if doomed.exists():  # an earlier try failed part of the way
                shutil.rmtree(doomed)
                if not (self._subjects / subject).exists():
                    return
            self.require_subject(subject)
            with contextlib.suppress(OSError):  # a full disk must not stop a deletion
                self._deleted.mkdir(exist_ok=True)
                for sitting in (self._subjects / subject).iterdir():
                    (self._deleted / sitting.name).touch()
                _sync(self._deleted)
            (self._subjects / subject).rename(doomed)
            _sync(self._subjects)
            shutil.rmtree(doomed)
            _sync(self._incoming)


@contextlib.contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """For one server at a time. A new folder gets the example study."""
    _require_ours_or_empty(folder)
    study_file, incoming = folder / stored.STUDY_FILE, folder / stored.INCOMING
    is_first_use = not study_file.exists()
    study = load_study(EXAMPLE_FILE if is_first_use else study_file)
    with writing_to(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _only_server(folder):
        if is_first_use:
            write_whole(study_file, EXAMPLE_FILE.read_bytes())
            say(f"Wrote an example study to {study_file}.")
        _lay_out(folder, study)
        try:
            yield Store(folder, study)
        finally:
            shutil.rmtree(incoming, ignore_errors=True)


def _require_ours_or_empty(folder: Path) -> None:
    if (folder / stored.MARKER).exists():
        stored.require_known_format(folder)
        if not (folder / stored.STUDY_FILE).exists() and any((folder / stored.SUBJECTS).glob("*")):
            raise CovidnetError(
                f"{folder / stored.STUDY_FILE} is missing. Put it back, or copy the latest file of "
                f"{folder / stored.STUDIES} to that name."
            )
    elif folder.is_dir():
        harmless = (stored.STUDY_FILE, "lost+found")
        names = sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
        if others := [name for name in names if name not in harmless]:
            raise CovidnetError(
                f"{folder} holds other files ({examples(others)}), and is not a collection. "
                f"Name a new folder, or one with only a {stored.STUDY_FILE} in it."
            )
    elif folder.exists():
        raise CovidnetError(f"{folder} is a file. Name the study's folder.")


@contextlib.contextmanager
def _only_server(folder: Path) -> Iterator[None]:
    held = FileLock(folder / ".server.lock", thread_local=False)  # any thread may stop the server
    with writing_to(folder):
        try:
            held.acquire(blocking=False)
        except Timeout:
            raise CovidnetError(f"Another `covidnet collect` is serving {folder}. Stop that one first.") from None
    try:
        yield
    finally:
        held.release()


def _lay_out(folder: Path, study: Study) -> None:
    """Writes only what is missing, so that a server starts on a full disk, and people can still delete."""
    wording, incoming = folder / stored.STUDIES / f"{study.version}.json", folder / stored.INCOMING
    if not (folder / stored.MARKER).exists():
        write_json(folder / stored.MARKER, {"format_version": stored.FORMAT_VERSION})
    if not wording.exists():
        write_whole(wording, study.wording + "\n")
    with writing_to(folder):
        (folder / stored.SUBJECTS).mkdir(exist_ok=True)
        incoming.mkdir(exist_ok=True)
        for leftover in incoming.glob("*/"):  # a killed server's uploads and deletions
            shutil.rmtree(leftover)
        _sync(wording.parent, folder)


def _sync(*paths: Path) -> None:
    """Makes files, and the names in folders, outlast a power cut."""
    for path in paths:
        is_folder = path.is_dir()
        if is_folder and os.name == "nt":  # Windows cannot open one
            continue
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
