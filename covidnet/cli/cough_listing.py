"""`covidnet coughs`: prints each file's coughs as they are found."""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from covidnet.audio.cough_finder import Cough, require_rate_for_coughs, shipped_finder
from covidnet.audio.decode import Silent, TooLong, decode_blocks, decode_file, unreadable
from covidnet.audio.parts import is_cut_off_wav
from covidnet.cli.printing import show_text
from covidnet.console import progress, say, warn
from covidnet.corpus.audio_files import possible_audio_in
from covidnet.corpus.corpus import file_ids
from covidnet.corpus.tables import format_table
from covidnet.errors import CovidnetError, UnusableAudio, examples
from covidnet.files import write_whole
from covidnet.resources import in_threads

_LONGEST_READ_WHOLE = 120  # seconds


def list_coughs(inputs: Sequence[Path], labels: Path | None) -> None:
    listed = (path for given in inputs for path in (possible_audio_in(given) if given.is_dir() else [given]))
    paths = list(dict.fromkeys(Path(os.path.normpath(path.absolute())) for path in listed))
    if not paths:
        raise CovidnetError(f"Found no recordings in {examples(inputs)}.")
    if labels and labels.exists() and not labels.is_dir():
        raise CovidnetError(f"--labels: {labels} is a file. Name a folder, which gets a file for each recording.")
    ids = file_ids(paths, Path(os.path.commonpath([path.parent for path in paths])))
    count, without, failed = 0, [], []
    show_text(format_table(("id", *Cough._fields), ()), end="")
    with progress("Finding coughs", sum(map(_size, paths)) or 1) as advance, threadpool_limits(1, "blas"):
        for id, path, found in zip(ids, paths, in_threads(lambda path: _search(path, advance), paths), strict=True):
            if isinstance(found, UnusableAudio):
                failed.append(f"{path}: {found}")
                continue
            show_text(format_table(None, ((id, *(round(value, 3) for value in own)) for own in found)), end="")
            if is_cut_off_wav(path):
                warn(f"{path} is shorter than it states, so it may be cut off. Only what is there was searched.")
            count += len(found)
            without += [id] * (not found)
            if labels and not _write_labels(file := labels / f"{id}.txt", found):
                failed.append(f"{path}: {file} holds something else, and was left as it is")
    none = f" None in {len(without)} ({examples(without)})." * bool(without)
    say(f"Found {count} cough{'s' * (count != 1)} in {len(paths)} file{'s' * (len(paths) > 1)}.{none}")
    if failed:
        raise CovidnetError(f"{len(failed)} files were not done:" + "".join(f"\n  {line}" for line in failed))


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _search(path: Path, advance: Callable[[float], None]) -> list[Cough] | UnusableAudio:
    try:
        try:
            sound = decode_file(path, _LONGEST_READ_WHOLE)
        except TooLong:
            return _search_long(path, advance)
        require_rate_for_coughs(sound.sample_rate)
        found = shipped_finder().find(sound)
    except Silent:
        found = []
    except (UnusableAudio, OSError) as problem:
        return unreadable(problem) if isinstance(problem, OSError) else problem
    advance(_size(path))
    return found


def _search_long(path: Path, advance: Callable[[float], None]) -> list[Cough]:
    with path.open("rb") as file:
        blocks = decode_blocks(file)
        first = next(blocks)
        require_rate_for_coughs(first[0])

        def samples() -> Iterator[np.ndarray]:
            done = 0
            for _, block in itertools.chain([first], blocks):
                advance(max(file.tell() - done, 0))
                done = max(file.tell(), done)
                yield block

        return shipped_finder().find_in_blocks(samples(), first[0])


def _write_labels(file: Path, coughs: Sequence[Cough]) -> bool:
    """For Audacity. A file that is there may have been corrected by hand, so it is never replaced."""
    content = "".join(f"{own.start:.6f}\t{own.end:.6f}\tcough {own.score:.2f}\n" for own in coughs).encode()
    if os.path.lexists(file):
        return file.is_file() and file.read_bytes() == content
    write_whole(file, content)
    return True
