"""Caches features in a file for each recording, named by its content, in a folder named by the settings."""

import io
import itertools
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from covidnet import saved_work
from covidnet.audio.augment import augment
from covidnet.audio.clean import clean
from covidnet.cache.entries import FEATURES
from covidnet.cache.eviction import Cache
from covidnet.console import progress
from covidnet.corpus.corpus import Recording
from covidnet.corpus.coughs import RecordingReader
from covidnet.errors import CovidnetError
from covidnet.features.extraction import Extractor
from covidnet.files import digest, lock, whole_file
from covidnet.resources import in_threads

_HEADER = struct.Struct("<QII")  # frames, dim, and the CRC-32 of the float32 values that follow
_BATCHES_PER_LOCK = 8
_BYTES_AT_A_TIME = 2**20


class Part(NamedTuple):
    """Names one task's part of a corpus, when several tasks share the extraction."""

    number: int = 0
    of: int = 1


WHOLE = Part()


def entry_names(key: str, recordings: Iterable[Recording]) -> list[str]:
    return [f"{FEATURES}/{key}/{recording.content[:2]}/{recording.used_content}.f32" for recording in recordings]


def cached_features(
    cache: Cache,
    extractor: Extractor,
    recordings: Sequence[Recording],
    title: str,
    change: tuple[str, int] | None = None,
    part: Part = WHOLE,
) -> list[str]:
    """Gives the path of each recording's entry, and first makes the entries that are absent or damaged.

    The entries stay for as long as `cache` is in use. `change` asks for an augmented copy: it holds the name of one of
    the config's changes to waveforms, and the copy's number.
    """
    config = extractor.config
    key = extractor.key
    if change:
        name, _ = change
        augmentation = {name: config.augment.waveform_changes[name]}
        key += f"-{digest(augmentation, change, config.seed)[:12]}"
    names = entry_names(key, recordings)
    cache.uses.add(cache.folder, names)
    cache.record_growth(0)  # the limit may have been lowered
    paths = [f"{cache.folder}/{name}" for name in names]
    reader = RecordingReader()
    seconds = [recording.seconds for recording in recordings]
    budget_seconds = config.resources.batch_memory_mb * 2**20 / (4 * config.audio.rate)

    def load(index: int) -> np.ndarray:
        waveform = clean(reader.read(recordings[index]), config.audio, bool(recordings[index].coughs))
        if not change:
            return waveform
        rng = np.random.default_rng(int(digest(key, recordings[index].content), 16))
        return augment(waveform, augmentation, rng)

    def checked(features: np.ndarray, index: int) -> np.ndarray:
        if not extractor.are_usable(features):
            raise CovidnetError(f"{config.frontend.name} gave no finite features for {recordings[index].path}.")
        return features

    def extract_missing(group: list[list[int]], advance: Callable[[float], None]) -> None:
        missing = {index for batch in group for index in batch if not _is_intact(paths[index])}
        # A batch is redone whole, so that after an interruption every value is rounded as it would have been.
        batches = [batch for batch in group if missing.intersection(batch)]
        advance(sum(seconds[index] for batch in group if missing.isdisjoint(batch) for index in batch))
        waveforms = in_threads(load, itertools.chain(*batches), lambda index: seconds[index] / budget_seconds)
        for batch in batches:
            size = 0
            parts: Iterable[Iterable[np.ndarray]]
            if config.data.features:
                parts = ([extractor.of_row(recordings[index].values)] for index in batch)
            elif config.has_events:
                parts = (extractor.of_windows(reader.windows(recordings[index])) for index in batch)
            else:
                parts = ([features] for features in extractor([next(waveforms) for _ in batch]))
            for index, of_recording in zip(batch, parts, strict=True):
                if index in missing:
                    size += _write(Path(paths[index]), (checked(features, index) for features in of_recording))
                advance(seconds[index])
            saved_work.note()
            cache.record_growth(size)

    batches = list(_batches(extractor, recordings, seconds))
    starts = range(0, len(batches), _BATCHES_PER_LOCK)[part.number :: part.of]
    groups = {start: batches[start : start + _BATCHES_PER_LOCK] for start in starts}
    total_seconds = sum(seconds[index] for group in groups.values() for index in itertools.chain(*group))
    with progress(title, total_seconds) as advance:
        for start, group in groups.items():
            with lock(cache.folder / FEATURES / key / f".lock-{start}"):  # so that no two jobs do the same work
                extract_missing(group, advance)
    return paths


def through_cache(
    cache: Cache, key: str, recordings: Sequence[Recording], extract: Callable[[Sequence[int]], list[np.ndarray]]
) -> list[np.ndarray]:
    """Gives the features of recordings that are already decoded. `extract` gets the indices of the uncached ones."""
    names = entry_names(key, recordings)
    cache.uses.add(cache.folder, names)
    paths = [f"{cache.folder}/{name}" for name in names]
    missing = [index for index, path in enumerate(paths) if not _is_intact(path)]
    extracted = extract(missing) if missing else []
    cache.record_growth(
        sum(_write(Path(paths[index]), [features]) for index, features in zip(missing, extracted, strict=True))
    )
    return list(FeatureStore([[path] for path in paths]))


class FeatureStore:
    """Reads entries as they are needed, and keeps in memory only what fits the budget.

    A recording may have several entries of one frame each, which are then read side by side.
    """

    def __init__(self, entries: Sequence[Sequence[str]], resident_mb: int = 0) -> None:
        self.entries = entries
        self.free_bytes = resident_mb * 2**20
        self.resident: dict[int, np.ndarray] = {}
        shapes = [list(map(_read_shape, paths)) for paths in entries]
        self.frames = np.array([frames for (frames, _), *_ in shapes])
        self.dim = sum(dim for _, dim in shapes[0]) if shapes else 0

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> np.ndarray:
        return self.rows(index, 0, self.frames[index])

    def windows(self, index: int, length: int) -> Iterator[np.ndarray]:
        """Yields the frames of a recording that was read in windows of this length."""
        return (self.rows(index, start, length) for start in range(0, self.frames[index], length))

    def rows(self, index: int, start: int, count: int) -> np.ndarray:
        total = self.frames[index]
        if index not in self.resident and 4 * total * self.dim <= self.free_bytes:
            self.free_bytes -= 4 * total * self.dim
            self.resident[index] = self._from_disk(index, 0, total)
        if index in self.resident:
            return self.resident[index][start : start + count]
        return self._from_disk(index, start, min(count, total - start))

    def _from_disk(self, index: int, start: int, count: int) -> np.ndarray:
        row_bytes = 4 * self.dim
        offset = _HEADER.size + start * row_bytes
        content = bytearray().join(_read(path, offset, count * row_bytes) for path in self.entries[index])
        return np.frombuffer(content, "<f4").reshape(count, self.dim)


def _batches(extractor: Extractor, recordings: Sequence[Recording], seconds: list[float]) -> Iterator[list[int]]:
    """Groups the recordings' indices into batches. A file's stretches stay together, so that it is decoded once."""
    groups: dict[Path | None, list[int]] = {}
    for index, recording in enumerate(recordings):
        groups.setdefault(recording.path if recording.stretch else None, []).append(index)
    for indices in groups.values():
        for batch in extractor.batches([seconds[index] for index in indices]):
            yield [indices[position] for position in batch]


def _write(path: Path, parts: Iterable[np.ndarray]) -> int:
    frames = dim = checksum = 0
    with whole_file(path, durable=False) as file:
        file.seek(_HEADER.size)
        for features in parts:
            values = np.ascontiguousarray(features, "<f4")
            frames, dim, checksum = frames + len(values), values.shape[1], zlib.crc32(values.data, checksum)
            file.write(values.data)
        file.seek(0)
        file.write(_HEADER.pack(frames, dim, checksum))
    return _HEADER.size + 4 * frames * dim


def _is_intact(path: str) -> bool:
    try:
        with io.FileIO(path) as file:
            frames, dim, stated = _HEADER.unpack(file.read(_HEADER.size))
            size = checksum = 0
            while values := file.read(_BYTES_AT_A_TIME):
                size, checksum = size + len(values), zlib.crc32(values, checksum)
    except (OSError, struct.error):
        return False
    return 0 < size == 4 * frames * dim and checksum == stated


def _read_shape(path: str) -> tuple[int, int]:
    frames, dim, _ = _HEADER.unpack(_read(path, 0, _HEADER.size))
    return frames, dim


def _read(path: str, offset: int, size: int) -> bytes:
    try:
        with io.FileIO(path) as file:
            file.seek(offset)
            return file.read(size)
    except OSError as error:
        raise CovidnetError(f"The cache entry {path} went away during the run. Give the same command again.") from error
