"""Tells which files are audio, by their names or their first bytes."""

import re
import struct
from pathlib import Path
from typing import IO

AUDIO_SUFFIXES = frozenset(
    ".wav .wave .w64 .rf64 .flac .aif .aiff .aifc .caf .au .snd .sph .nist .nsp .wv "  # noqa: SIM905
    ".mp3 .mp2 .m4a .m4b .aac .ac3 .ogg .oga .opus .spx .weba .mka .amr .awb .3ga .wma "
    ".mp4 .m4v .mov .webm .mkv .avi .3gp .3gpp .wmv .mpg .mpeg".split()
)
_OTHER_SUFFIXES = frozenset(
    ".csv .tsv .txt .xlsx .xls .json .jsonl .parquet .yaml .yml .xml .md .html .pdf .docx .log .ini .db .py .ipynb "  # noqa: SIM905
    ".png .jpg .jpeg .heic .gif .svg .npy .npz .pt .ckpt .f32 .hea .textgrid".split()
)
_MAGIC_BYTES = (
    b"RIFF",
    b"riff",
    b"RF64",
    b"FORM",
    b"fLaC",
    b"OggS",
    b"NIST_1A",
    b".snd",
    b"caff",
    b"#!AMR",
    b"\x1aE\xdf\xa3",
)
_START_PATTERNS = {
    b"OggS": rb"OggS\0\x02",
    b"fLaC": rb"fLaC[\0\x80]\0\0\x22",
    b"FORM": rb"FORM.{4}AIF[FC]",
    b"RF64": rb"WAVEds64",
}
HEAD_BYTES = 16  # enough for any format's magic bytes


def has_audio_suffix(name: str) -> bool:
    return name[name.rfind(".") :].lower() in AUDIO_SUFFIXES


def is_audio(path: Path) -> bool:
    if has_audio_suffix(path.name):
        return True
    head = _first_bytes(path)
    return head.startswith(b"ID3") or starts_a_container(head)


def starts_a_container(head: bytes) -> bool:
    return head.startswith(_MAGIC_BYTES) or head[4:8] == b"ftyp"


def might_be_audio(path: Path) -> bool:
    """Tells whether a file is audio, or binary and of no known kind, such as headerless samples or an archive."""
    return is_audio(path) or any(byte < 9 for byte in _first_bytes(path))


def riff_chunks(file: IO[bytes], start: int = 0) -> dict[bytes, tuple[int, int]]:
    """Returns the offset of each WAV chunk's content, and its stated size.

    Chunks that follow a wrong size are not found.
    """
    chunks: dict[bytes, tuple[int, int]] = {}
    file.seek(start + 12)
    while re.match(rb"[ -~]{4}.{4}", header := file.read(8), re.DOTALL) and not header.startswith(b"RIFF"):
        name, size = struct.unpack("<4sI", header)
        chunks.setdefault(name, (file.tell(), size))
        file.seek(size + size % 2, 1)
    return chunks


def stated_frames(file: IO[bytes]) -> int | None:
    """Returns the number of frames that a compressed WAV's `fact` chunk states.

    The last block of such a file is padded with sound that was never recorded.
    """
    file.seek(0)
    if file.read(4) != b"RIFF":
        return None
    fact = riff_chunks(file).get(b"fact")
    if not fact:
        return None
    file.seek(fact[0])
    return int.from_bytes(file.read(4), "little")


def is_chained(file: IO[bytes]) -> bool:
    """Tells whether an Ogg, FLAC, AIFF or RF64 file starts more than once, as when files were joined end to end."""
    file.seek(0)
    start = _START_PATTERNS.get(file.read(4))
    file.seek(0)
    return start is not None and len(re.findall(start, file.read(), re.DOTALL)) > 1


def _first_bytes(path: Path) -> bytes:
    """Returns the start of a file, or no bytes if its name already says that it is not audio."""
    if path.suffix.lower() in _OTHER_SUFFIXES or not path.is_file():
        return b""
    try:
        with path.open("rb") as file:
            return file.read(512)
    except OSError:
        return b"\0"  # so that it is listed
