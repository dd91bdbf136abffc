"""Writing files whole or not at all, and telling whether one has changed."""

import contextlib
import errno
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from covidnet.errors import CovidnetError


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turns the system's refusal to write into an error that names the place."""
    try:
        yield
    except OSError as error:
        raise CovidnetError(
            f"Cannot write {path}: {error.strerror or error}. Finished work is kept. "
            "Make room or choose a writable folder, then give the same command again."
        ) from error


@contextlib.contextmanager
def whole_file(path: Path, *, durable: bool = True) -> Iterator[IO[bytes]]:
    """Opens a file that appears at `path` only once it is complete. `durable` also makes it outlast a power cut."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with writing_to(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def whole_folder(path: Path) -> Iterator[Path]:
    """Yields a scratch folder to fill, and then renames it to `path`. Only one writer at a time may do this."""
    partial = path.with_name(f".{path.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)  # left by a job that was killed
    try:
        with writing_to(path):
            partial.mkdir(parents=True)
            yield partial
            partial.replace(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def scratch_files_in(folder: Path) -> list[Path]:
    """Returns the temporary files that `whole_file` is writing, or left when it was killed."""
    return list(folder.glob(f".{'[0-9a-f]' * 32}.partial"))


def copy_whole(source: Path, path: Path) -> None:
    with source.open("rb") as original, whole_file(path, durable=False) as file:
        shutil.copyfileobj(original, file)


def write_whole(path: Path, content: bytes | str, *, durable: bool = True) -> None:
    with whole_file(path, durable=durable) as file:
        file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)


def write_json(path: Path, content: Any, *, durable: bool = True) -> None:
    write_whole(path, json.dumps(content, indent=2, allow_nan=False) + "\n", durable=durable)


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise CovidnetError(f"{path} is missing or damaged ({error}).") from error


def bytes_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def file_digest(path: Path) -> str:
    """Returns the `bytes_digest` of a file's content, without holding it in memory."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def digest(*values: Any) -> str:
    """Returns a hash of JSON-like values that is the same on every machine."""
    return bytes_digest(json.dumps(values, sort_keys=True).encode())


def lock(path: Path, *, blocking: bool = True) -> contextlib.AbstractContextManager[None]:
    """Returns a lock between processes, to be used in `with`. The system releases it when its holder dies."""
    with writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return _holding(path, blocking)


@contextlib.contextmanager
def _holding(path: Path, blocking: bool) -> Iterator[None]:
    from filelock import FileLock

    # Not thread-local, since the garbage collector may release it in any thread. A soft lock would outlast a kill.
    file_lock = FileLock(path, blocking=blocking, thread_local=False, fallback_to_soft=False)
    try:
        acquired = file_lock.acquire()
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        raise CovidnetError(
            f"The file system of {path.parent} has no file locks, which keep jobs from spoiling one another's work. "
            "Put --out and resources.cache on one that has, or ask for it to be mounted with the `flock` option."
        ) from error
    with acquired:
        yield


@contextlib.contextmanager
def first_free_lock(paths: Iterable[Path]) -> Iterator[None]:
    from filelock import Timeout

    with contextlib.ExitStack() as stack:
        for path in paths:
            with contextlib.suppress(Timeout):
                stack.enter_context(lock(path, blocking=False))
                break
        yield


def is_locked(path: Path) -> bool:
    from filelock import Timeout

    try:
        if path.exists():
            with _holding(path, blocking=False):
                pass
    except Timeout:
        return True
    except (OSError, CovidnetError):  # another user's folder, or a file system without locks
        pass
    return False


def size_of(path: Path) -> int:
    """Returns a file's size in bytes, or 0 if there is no such file."""
    return path.stat().st_size if path.is_file() else 0
