"""Where `predict --out` writes. It replaces earlier predictions, and nothing else."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

from covidnet.files import write_whole
from covidnet.runs.outputs import require_not_inputs, require_replaceable
from covidnet.text import parse_number, split_prefix


def is_folder(out: Path) -> bool:
    return out.is_dir() or not out.suffix


def file_of_track(out: Path, track: str) -> Path:
    return out / f"{track}_scores.txt" if is_folder(out) else out.with_stem(f"{out.stem}_{track}")


def require_room(out: Path, inputs: Sequence[str] = ()) -> None:
    require_not_inputs([out] if out.is_file() else [], [split_prefix(name)[1] for name in inputs])
    require_replaceable(out, _holds_predictions, "a file of predictions")


def write_predictions(texts: Mapping[Path, str]) -> None:
    for path in texts:
        require_room(path)
    for path, text in texts.items():
        write_whole(path, text)


def _holds_predictions(file: IO[bytes]) -> bool:
    """Our header; or DiCOVA's lines, with every number spelled as we spell it, and not all 0 or 1 as labels are."""
    if re.match(rb'id,track,(score(,decision)?(,usable,reason)?\n|predicted,"?score:)', file.readline(100)):
        return True
    file.seek(0)
    is_score_seen = False
    while line := file.readline(10_000):
        id, _, cell = line.decode(errors="replace").removesuffix("\n").rpartition(" ")
        score = parse_number(cell)
        if not id or math.isnan(score) or not 0 <= score <= 1 or cell != f"{score:.9g}":
            return False
        is_score_seen |= 0 < score < 1
    return is_score_seen
