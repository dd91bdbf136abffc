"""`covidnet coughs`: prints each file's coughs as they are found, or their counts over time."""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from covidnet.analysis.event_tables import counts_over_time, event_rows, parse_period
from covidnet.audio.cough_finder import LABEL, Cough, require_rate_for_coughs, shipped_finder
from covidnet.audio.parts import is_cut_off_wav
from covidnet.audio.windows import read_blocks
from covidnet.cli.prediction_files import draw_counts, picture_of_counts, require_room
from covidnet.cli.printing import show_text
from covidnet.console import progress, say, warn
from covidnet.corpus.audio_files import possible_audio_in
from covidnet.corpus.corpus import file_ids
from covidnet.corpus.tables import format_table
from covidnet.errors import CovidnetError, UnusableAudio, examples
from covidnet.files import size_of
from covidnet.resources import in_threads
from covidnet.runs.audacity import require_label_folder, write_labels
from covidnet.runs.lone_files import write_lone_file
from covidnet.targets.timeline import Event


def list_coughs(inputs: Sequence[Path], labels: Path | None, counts: str | None, out: Path | None) -> None:
    period = None if counts is None else parse_period(counts)
    paths = _files_in(inputs)
    if labels:
        require_label_folder(labels)
    if out:
        require_room(out, list(map(str, paths)))
    if period:
        require_room(picture_of_counts(out))
    ids = file_ids(paths, Path(os.path.commonpath([path.parent for path in paths])))
    found: dict[str, list[Event]] = {}
    seconds = {}
    failed = []
    lines: list[str] = []
    emit = lines.append if out or period else lambda text: show_text(text, end="")
    emit(format_table(("id", *Cough._fields), ()))
    with progress("Finding coughs", sum(map(size_of, paths)) or 1) as advance, threadpool_limits(1, "blas"):
        for id, path, result in zip(ids, paths, in_threads(lambda path: _search(path, advance), paths), strict=True):
            if isinstance(result, UnusableAudio):
                failed.append(f"{path}: {result}")
                continue
            coughs, seconds[id] = result
            found[id] = [Event(start, end, LABEL, score) for start, end, score in coughs]
            emit(format_table(None, [(id, *(round(value, 3) for value in cough)) for cough in coughs]))
            if is_cut_off_wav(path):
                warn(f"{path} is shorter than it states, so it may be cut off. Only what is there was searched.")
            if labels and (problem := write_labels(labels, id, found[id], [path])):
                failed.append(f"{path}: {problem}")
    if period:
        table = counts_over_time(event_rows(found.items()), seconds, [LABEL], period)
        lines = [format_table(table.columns, table.itertuples(index=False))]
        draw_counts(table, out, paths)
    if out:
        write_lone_file(out, "".join(lines), as_private_as=paths)
    else:
        show_text("".join(lines), end="")
    say(_summary(found, len(paths)))
    if failed:
        raise CovidnetError(f"{len(failed)} files were not done:" + "".join(f"\n  {line}" for line in failed))


def _files_in(inputs: Sequence[Path]) -> list[Path]:
    listed: list[Path] = []
    for given in inputs:
        listed += possible_audio_in(given) if given.is_dir() else [given]
    if not listed:
        raise CovidnetError(f"Found no recordings in {examples(inputs)}.")
    return list(dict.fromkeys(Path(os.path.normpath(path.absolute())) for path in listed))


def _search(path: Path, advance: Callable[[float], None]) -> tuple[list[Cough], float] | UnusableAudio:
    """Gives a file's coughs and its length in seconds."""
    sample_count = 0

    def samples() -> Iterator[np.ndarray]:
        nonlocal sample_count
        for block in itertools.chain([first], blocks):
            sample_count += len(block.samples)
            yield block.samples

    try:
        blocks = read_blocks(path, advance=advance)
        first = next(blocks)
        require_rate_for_coughs(first.sample_rate)
        return shipped_finder().find_in_blocks(samples(), first.sample_rate), sample_count / first.sample_rate
    except UnusableAudio as problem:
        return problem


def _summary(found: dict[str, list[Event]], files: int) -> str:
    count = sum(map(len, found.values()))
    summary = f"Found {count} {'cough' if count == 1 else 'coughs'} in {files} {'file' if files == 1 else 'files'}."
    if without := [id for id, coughs in found.items() if not coughs]:
        summary += f" None in {len(without)} ({examples(without)})."
    return summary
