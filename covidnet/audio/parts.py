"""Where a file's sound lies: behind a tag, beyond the size that a WAV's header states, or in WAVs that were joined."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from covidnet.audio.formats import HEAD_BYTES, riff_chunks, starts_a_container

_SIZE_OF_A_STREAM = 0x7FFF0000  # a header that was written before the size was known states this or more
_WAV = re.compile(rb"RIFF.{4}WAVE", re.DOTALL)
_TAG = re.compile(rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}", re.DOTALL)
# Each is too long to occur among samples by chance.
_AFTER_SOUND = re.compile(
    _WAV.pattern + b"|" + _TAG.pattern + rb"|LIST.{4}(?:INFO|adtl)|id3 .{4}ID3|ID3 .{4}ID3|APETAGEX|LYRICSBEGIN"
    rb"|cue ..\0\0|smpl..\0\0|bext..\0\0|iXML..\0\0|_PMX..\0\0",
    re.DOTALL,
)
_NOT_ZERO = re.compile(rb"[^\0]")
_NEITHER_PADDING_NOR_TEXT = re.compile(rb"[^\0\xff\t\r\n -~]")
_OLD_TAG_BYTES = 128  # ID3v1, which ends a file
_LEAST_SECONDS = 0.02  # less than this after the stated size is taken for stray bytes
_BLOCK_BYTES = 2**16


@dataclass(frozen=True)
class Part:
    """A file within a file: a mended header, if it needs one, and then the bytes from `start` to `stop`."""

    start: int
    stop: int
    header: bytes = b""

    def open(self, file: IO[bytes]) -> IO[bytes]:
        is_all = self == Part(0, file.seek(0, io.SEEK_END))
        file.seek(0)
        return file if is_all else io.BufferedReader(_PartReader(file, self))


def parts_of(file: IO[bytes]) -> list[Part]:
    """Nearly always one, which is the whole file."""
    size, start = file.seek(0, io.SEEK_END), 0
    while _TAG.match(tag := _read(file, start, 10)):
        length = sum(byte << 7 * place for place, byte in enumerate(reversed(tag[6:])))
        start = _find(file, _NOT_ZERO, start + 10 + length + 10 * bool(tag[5] & 0x10), size)  # 0x10: it has a footer
        if _read(file, start + 1, 4) == b"ftyp":  # an MP4 starts with zeros of its own
            start -= 3
    head = _read(file, start, HEAD_BYTES)
    wavs = list(_wavs(file, start, size)) if _WAV.match(head) else []
    whole = Part(start if starts_a_container(head) else 0, size)
    return [wav for wav in wavs if wav.start < wav.stop] or wavs[:1] or [whole]


def is_cut_off_wav(path: Path) -> bool:
    """Tells whether a WAV file holds less sound than its header states."""
    with path.open("rb") as file:
        if not _WAV.match(file.read(HEAD_BYTES)):
            return False
        first, stated = riff_chunks(file, 0).get(b"data", (0, 0))
        return file.seek(0, io.SEEK_END) - first < stated < _SIZE_OF_A_STREAM


def _wavs(file: IO[bytes], start: int, size: int) -> Iterator[Part]:
    while start < size:
        chunks = riff_chunks(file, start)
        if b"data" not in chunks or b"fmt " not in chunks:
            return
        first, stated = chunks[b"data"]
        least = _LEAST_SECONDS * int.from_bytes(_read(file, chunks[b"fmt "][0] + 8, 4), "little")
        stop = first + stated
        if stop > size or not _ends_the_sound(file, stop, size, least):
            stop = _find(file, _AFTER_SOUND, first, size)
            if stop == size and _read(file, max(size - _OLD_TAG_BYTES, first), 3) == b"TAG":
                stop = max(size - _OLD_TAG_BYTES, first)
        following = _find(file, _WAV, stop, size)
        if first < stop == min(first + stated, size):
            yield Part(start, following)
        else:
            header = bytearray(_read(file, start, first - start))
            header[4:8], header[-4:] = (struct.pack("<I", min(stop - own, 2**32 - 1)) for own in (start + 8, first))
            yield Part(first, stop, bytes(header))
        start = following


def _ends_the_sound(file: IO[bytes], place: int, size: int, least: float) -> bool:
    """Whether a chunk, a tag, padding or text follows. A recorder that was cut off leaves more samples instead."""
    if size - place < least:
        return True
    for start in (place, place + 1):  # an odd size is padded, though not by every program
        head = _read(file, start, HEAD_BYTES)
        is_chunk = re.match(rb"\w[\w ]{3}", head) and start + 8 + int.from_bytes(head[4:8], "little") <= size
        if is_chunk or _AFTER_SOUND.match(head) or head.startswith((b"LIST", b"TAG")):
            return True
    return _find(file, _NEITHER_PADDING_NOR_TEXT, place, size) >= _find(file, _AFTER_SOUND, place, size)


def _read(file: IO[bytes], start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def _find(file: IO[bytes], pattern: re.Pattern[bytes], start: int, size: int) -> int:
    """Where it next occurs, or else the file's size."""
    for block in range(start, size, _BLOCK_BYTES):
        found = pattern.search(_read(file, block, _BLOCK_BYTES + HEAD_BYTES))
        if found and found.start() < _BLOCK_BYTES:
            return block + found.start()
    return size


class _PartReader(io.RawIOBase):
    def __init__(self, file: IO[bytes], part: Part) -> None:
        self.file, self.part, self.place = file, part, 0
        self.size = len(part.header) + part.stop - part.start

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.place = max(offset + (0, self.place, self.size)[whence], 0)
        return self.place

    def readinto(self, buffer: Any) -> int:
        header, count = self.part.header, max(min(len(buffer), self.size - self.place), 0)
        content = header[self.place :][:count] or _read(self.file, self.part.start + self.place - len(header), count)
        buffer[: len(content)] = content
        self.place += len(content)
        return len(content)
