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

_LONGEST_READ_WHOLE = 120  # seconds; a longer file is read in blocks


def list_coughs(inputs: Sequence[Path], labels: Path | None) -> None:
    listed: list[Path] = []
    for given in inputs:
        listed += possible_audio_in(given) if given.is_dir() else [given]
    paths = list(dict.fromkeys(Path(os.path.normpath(path.absolute())) for path in listed))
    if not paths:
        raise CovidnetError(f"Found no recordings in {examples(inputs)}.")
    if labels and labels.exists() and not labels.is_dir():
        raise CovidnetError(f"--labels: {labels} is a file. Name a folder, which gets a file for each recording.")
    ids = file_ids(paths, Path(os.path.commonpath([path.parent for path in paths])))
    count = 0
    without_coughs = []
    failed = []
    show_text(format_table(("id", *Cough._fields), ()), end="")
    with progress("Finding coughs", sum(map(_file_size, paths)) or 1) as advance, threadpool_limits(1, "blas"):
        results = in_threads(lambda path: _find_coughs(path, advance), paths)
        for id, path, coughs in zip(ids, paths, results, strict=True):
            if isinstance(coughs, UnusableAudio):
                failed.append(f"{path}: {coughs}")
                continue
            rows = [(id, *(round(value, 3) for value in cough)) for cough in coughs]
            show_text(format_table(None, rows), end="")
            if is_cut_off_wav(path):
                warn(f"{path} is shorter than it states, so it may be cut off. Only what is there was searched.")
            count += len(coughs)
            if not coughs:
                without_coughs.append(id)
            if labels:
                label_file = labels / f"{id}.txt"
                if not _write_labels(label_file, coughs):
                    failed.append(f"{path}: {label_file} holds something else, and was left as it is")
    summary = f"Found {count} {'cough' if count == 1 else 'coughs'}"
    summary += f" in {len(paths)} {'file' if len(paths) == 1 else 'files'}."
    if without_coughs:
        summary += f" None in {len(without_coughs)} ({examples(without_coughs)})."
    say(summary)
    if failed:
        raise CovidnetError(f"{len(failed)} files were not done:" + "".join(f"\n  {line}" for line in failed))


def _file_size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _find_coughs(path: Path, advance: Callable[[float], None]) -> list[Cough] | UnusableAudio:
    try:
        try:
            sound = decode_file(path, _LONGEST_READ_WHOLE)
        except TooLong:
            return _find_coughs_in_blocks(path, advance)
        require_rate_for_coughs(sound.sample_rate)
        coughs = shipped_finder().find(sound)
    except Silent:
        coughs = []
    except (UnusableAudio, OSError) as problem:
        return unreadable(problem) if isinstance(problem, OSError) else problem
    advance(_file_size(path))
    return coughs


def _find_coughs_in_blocks(path: Path, advance: Callable[[float], None]) -> list[Cough]:
    with path.open("rb") as file:
        blocks = decode_blocks(file)
        first = next(blocks)
        sample_rate = first[0]
        require_rate_for_coughs(sample_rate)

        def samples() -> Iterator[np.ndarray]:
            done = 0
            for _, block in itertools.chain([first], blocks):
                advance(max(file.tell() - done, 0))
                done = max(file.tell(), done)
                yield block

        return shipped_finder().find_in_blocks(samples(), sample_rate)


def _write_labels(file: Path, coughs: Sequence[Cough]) -> bool:
    """Writes Audacity's label file, and returns whether the file holds these coughs.

    A file that exists may have been corrected by hand, so it is never replaced.
    """
    content = "".join(f"{cough.start:.6f}\t{cough.end:.6f}\tcough {cough.score:.2f}\n" for cough in coughs).encode()
    if os.path.lexists(file):
        return file.is_file() and file.read_bytes() == content
    write_whole(file, content)
    return True
