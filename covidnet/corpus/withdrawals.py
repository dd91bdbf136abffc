"""Deletes what was made from a recording, once its volunteer has deleted it from the collection.

The cache keeps a note on each collection that was read through it: which content each file had, and which pages play
its recordings. Whatever uses the cache next compares those notes with the collections.
"""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from covidnet.cache.entries import COLLECTIONS, FEATURES
from covidnet.cache.uses import cache_lock, forget_size, last_uses
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.readers import collected_format as stored
from covidnet.corpus.screened_files import forget_deleted_files
from covidnet.files import digest, file_digest, read_json, write_json, writing_to


def is_collection(folder: Path) -> bool:
    """Tells whether `covidnet collect` filled this folder. It says no if the folder has moved or cannot be read."""
    return os.path.isfile(folder / stored.MARKER)  # noqa: PTH113


def withdrawn_samples(collection: Path, ids: Iterable[str]) -> set[str]:
    return set(ids) - {stored.sample_id(sitting) for sitting in (collection / stored.SUBJECTS).glob("*/*")}


def note_collection(corpus: Corpus, cache: Path) -> None:
    """Notes the files of a screened corpus, if it is a collection."""
    if is_collection(corpus.root):
        screened = [*corpus.recordings, *(entry.recording for entry in corpus.skipped if entry.recording)]
        with _note_on(corpus.root, cache) as note:
            note["contents"] |= {
                corpus.shown(recording.path): recording.content for recording in screened if recording.content
            }


def note_page(page: Path, collection: Path, cache: Path) -> None:
    with _note_on(collection, cache) as note:
        note["pages"][str(page.absolute())] = file_digest(page)


def forget_withdrawn(cache: Path) -> None:
    """Removes the features and findings of deleted recordings, and the pages that may play them."""
    for path in (cache / COLLECTIONS).glob("*.json"):
        # Another account's cache may serve for reading, and is theirs to tidy.
        if not os.access(path, os.W_OK):
            continue
        collection = Path(read_json(path)["collection"])
        if is_collection(collection):
            with _note_on(collection, cache) as note, writing_to(cache):
                if deleted := [name for name in note["contents"] if not (collection / name).exists()]:
                    note["withdrawn"] += map(note["contents"].pop, deleted)
                    forget_deleted_files(cache, collection)
                    _remove_pages(note["pages"])
                    note["pages"] = {}
                # Each time, since a job that was running when they were deleted may have made or needed them.
                _remove_features(cache, set(note["withdrawn"]) - set(note["contents"].values()))


@contextlib.contextmanager
def _note_on(collection: Path, cache: Path) -> Iterator[dict[str, Any]]:
    path = cache / COLLECTIONS / f"{digest(str(collection))}.json"
    empty = {"collection": str(collection), "contents": {}, "withdrawn": [], "pages": {}}
    with cache_lock(cache):
        note = read_json(path) if path.exists() else empty
        before = digest(note)
        yield note
        if digest(note) != before:
            write_json(path, note)


def _remove_pages(digests: dict[str, str]) -> None:
    for page in map(Path, digests):
        if page.is_file() and file_digest(page) == digests[str(page)]:
            page.unlink()


def _remove_features(cache: Path, contents: Iterable[str]) -> None:
    entries = [path for content in contents for path in (cache / FEATURES).glob(f"*/{content[:2]}/{content}*.f32")]
    if entries:
        used = last_uses(cache)
        for entry in entries:
            if used.get(entry.relative_to(cache).as_posix()) != math.inf:
                entry.unlink(missing_ok=True)
        forget_size(cache)
