"""Writes the collection's folder. Adding a sitting or deleting a subject is one rename, so no reader sees half."""

import contextlib
import os
import shutil
import threading
import uuid
from collections.abc import Iterable, Iterator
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
        self._subjects = folder / stored.SUBJECTS
        self._incoming = folder / stored.INCOMING
        self._deleted = folder / stored.DELETED
        self._rename_lock = threading.RLock()

    def holds(self, subject: str, sitting: str) -> bool:
        """Tells whether the sitting is stored. If so it is flushed, in case the server that stored it was killed."""
        with self._rename_lock:
            is_held = (self._subjects / subject / sitting).is_dir()
            if is_held:
                _fsync(self._subjects / subject, self._subjects)
            return is_held

    def holds_or_shuts_out(self, subject: str, sitting: str) -> bool:
        """Tells whether the sitting is stored. If not, it never will be."""
        with self._rename_lock:
            is_held = self.holds(subject, sitting)
            if not is_held:
                self._mark_as_deleted([sitting])
            return is_held

    def require_subject(self, subject: str) -> None:
        if not (self._subjects / subject).is_dir():
            raise Refusal(HTTPStatus.NOT_FOUND, "unknown_code")

    def require_not_deleted(self, sitting: str) -> None:
        if (self._deleted / sitting).exists():
            raise Refusal(HTTPStatus.GONE, "was_deleted")

    @contextlib.contextmanager
    def draft(self, sitting: str) -> Iterator[Path]:
        """Yields a folder that readers do not see, to fill and then `add`. It is gone afterwards, whatever happens."""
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
        """Stores a draft and flushes it to disk. Returns False if the sitting was there already."""
        (draft / stored.SITTING_FILE).write_text(record.model_dump_json(indent=2) + "\n", encoding="utf-8")
        _fsync(*draft.iterdir(), draft, draft.parent)
        subject_folder = self._subjects / subject
        with self._rename_lock:
            if is_returning:  # an upload that was under way must not undo a deletion
                self.require_subject(subject)
            is_new = not (subject_folder / draft.name).exists()
            if is_new:
                self.require_not_deleted(draft.name)
            if not subject_folder.exists():
                draft.parent.rename(subject_folder)
            elif is_new:
                draft.rename(subject_folder / draft.name)
            _fsync(subject_folder, self._subjects)
        return is_new

    def delete(self, subject: str) -> None:
        trash = self._incoming / f"deleted-{subject}"
        with self._rename_lock:
            if trash.exists():  # an earlier try failed part of the way
                shutil.rmtree(trash)
                if not (self._subjects / subject).exists():
                    return
            self.require_subject(subject)
            with contextlib.suppress(OSError):  # a full disk must not stop a deletion
                self._mark_as_deleted(sitting.name for sitting in (self._subjects / subject).iterdir())
            (self._subjects / subject).rename(trash)
            _fsync(self._subjects)
            shutil.rmtree(trash)
            _fsync(self._incoming)

    def _mark_as_deleted(self, sittings: Iterable[str]) -> None:
        self._deleted.mkdir(exist_ok=True)
        for sitting in sittings:
            (self._deleted / sitting).touch()
        _fsync(self._deleted)


@contextlib.contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Opens the folder, for one server at a time. A new folder gets the example study."""
    _require_ours_or_empty(folder)
    study_file = folder / stored.STUDY_FILE
    incoming = folder / stored.INCOMING
    is_first_use = not study_file.exists()
    study = load_study(EXAMPLE_FILE if is_first_use else study_file)
    with writing_to(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _server_lock(folder):
        if is_first_use:
            write_whole(study_file, EXAMPLE_FILE.read_bytes())
            say(f"Wrote an example study to {study_file}.")
        _create_layout(folder, study)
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
def _server_lock(folder: Path) -> Iterator[None]:
    file_lock = FileLock(folder / ".server.lock", thread_local=False)  # any thread may stop the server
    with writing_to(folder):
        try:
            file_lock.acquire(blocking=False)
        except Timeout:
            raise CovidnetError(f"Another `covidnet collect` is serving {folder}. Stop that one first.") from None
    try:
        yield
    finally:
        file_lock.release()


def _create_layout(folder: Path, study: Study) -> None:
    """Writes only what is missing, so that a server starts on a full disk, and people can still delete."""
    wording = folder / stored.STUDIES / f"{study.version}.json"
    incoming = folder / stored.INCOMING
    if not (folder / stored.MARKER).exists():
        write_json(folder / stored.MARKER, {"format_version": stored.FORMAT_VERSION})
    if not wording.exists():
        write_whole(wording, study.wording + "\n")
    with writing_to(folder):
        (folder / stored.SUBJECTS).mkdir(exist_ok=True)
        incoming.mkdir(exist_ok=True)
        for leftover in incoming.glob("*/"):  # a killed server's uploads and deletions
            shutil.rmtree(leftover)
        _fsync(wording.parent, folder)


def _fsync(*paths: Path) -> None:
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
