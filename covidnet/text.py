"""Reads text as editors and spreadsheets save it."""

import functools
import math
import re
from datetime import UTC, datetime
from pathlib import Path

import chardet
from rich import filesize

_MISSING = re.compile(
    r"[#<(\[]?(n[/.]?a\.?|nan|nat|null|none|missing|unknown|[-\u2010-\u2015]*|\?+|\.)[>)\]]?", re.IGNORECASE
)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def decode_text(content: bytes) -> str:
    encoding = chardet.detect(content, max_bytes=len(content) + 1)["encoding"]
    return content.decode(encoding or "utf-8", errors="replace")


def parse_number(text: str) -> float:
    """Parses a number with a decimal point or comma. Returns NaN for anything else."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


def is_missing(cell: str) -> bool:
    """Tells whether a cell is blank, or stands for a missing value, as `NA` or `?` does."""
    return bool(_MISSING.fullmatch(cell.strip()))


def printable(text: str, encoding: str = "utf-8") -> str:
    """Escapes control characters, since an id or a file's name could hold commands for the terminal."""
    visible = _CONTROL_CHARACTERS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
    return visible.encode(encoding, "backslashreplace").decode(encoding)


def in_units(size: int) -> str:
    """Returns a number of bytes as people read it, such as `1.5 GB`."""
    return filesize.decimal(size)


@functools.lru_cache(4096)
def simplify(name: str) -> str:
    """Returns a header or a label in lower case, without padding, and with `_` between its words."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def words_of(header: str) -> list[str]:
    """Splits a header into lower-case words. `PatientID` gives the same as `patient_id`."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold())


def file_name(name: str) -> str:
    return re.sub(r"[^\w+]+", "_", name).lower()


def parse_time(text: str) -> float:
    """Parses an ISO date or time into days since 1970. Returns NaN for anything else."""
    try:
        moment = datetime.fromisoformat(text.strip().replace("/", "-"))
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86400


def split_prefix(argument: str | Path) -> tuple[str, Path]:
    """Splits `cough=a.wav` into its name and its path. A plain path, even one with `=` in it, has the name ''."""
    named = re.fullmatch(r"([\w+ -]+)=(.+)", str(argument))
    if named and isinstance(argument, str) and not Path(argument).exists():
        return named[1], Path(named[2]).expanduser()
    return "", Path(argument).expanduser()
