"""Reads text as editors and spreadsheets save it."""

import codecs
import functools
import math
import re
from datetime import UTC, datetime
from pathlib import Path

from rich import filesize

WESTERN = "cp1252"
NOT_UNICODE = "is not Unicode, and was read as Western European text. If it is in another script, save it as UTF-8."

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MISSING = re.compile(
    r"[#<(\[]?(n[/.]?a\.?|nan|nat|null|none|missing|unknown|[-\u2010-\u2015]*|\?+|\.)[>)\]]?", re.IGNORECASE
)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def decode_text(content: bytes, code_page: str = WESTERN) -> tuple[str, bool]:
    """Returns the text, and whether `code_page` had to be assumed because the bytes are not Unicode."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    head = content[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:  # UTF-16 with no mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding).replace("\N{ZERO WIDTH NO-BREAK SPACE}", ""), False
    except UnicodeDecodeError:
        return content.decode(code_page, errors="replace"), True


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
