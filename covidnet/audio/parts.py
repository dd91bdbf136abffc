"""Finds the sound in a file: after a tag, beyond the size that a WAV header states, or in several joined WAVs."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from covidnet.audio.formats import HEAD_BYTES, riff_chunks, starts_a_container

_STREAMED_SIZE = 0x7FFF0000  # a header that was written before the size was known states this or more
_WAV = re.compile(rb"RIFF.{4}WAVE", re.DOTALL)
_TAG = re.compile(rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}", re.DOTALL)
# Each pattern is too long to occur among samples by chance.
_AFTER_SOUND = re.compile(
    _WAV.pattern + b"|" + _TAG.pattern + rb"|LIST.{4}(?:INFO|adtl)|id3 .{4}ID3|ID3 .{4}ID3|APETAGEX|LYRICSBEGIN"
    rb"|cue ..\0\0|smpl..\0\0|bext..\0\0|iXML..\0\0|_PMX..\0\0",
    re.DOTALL,
)
_NOT_ZERO = re.compile(rb"[^\0]")
_NEITHER_PADDING_NOR_TEXT = re.compile(rb"[^\0\xff\t\r\n -~]")
_ID3V1_BYTES = 128  # this tag ends a file
_MIN_EXTRA_SECONDS = 0.02  # less than this after the stated size is taken for stray bytes
_BLOCK_BYTES = 2**16


@dataclass(frozen=True)
class Part:
    """Describes a file within a file: a repaired header, if it needs one, then the bytes from `start` to `stop`."""

    start: int
    stop: int
    header: bytes = b""

    def open(self, file: IO[bytes]) -> IO[bytes]:
        is_whole_file = self == Part(0, file.seek(0, io.SEEK_END))
        file.seek(0)
        return file if is_whole_file else io.BufferedReader(_PartReader(file, self))


def parts_of(file: IO[bytes]) -> list[Part]:
    """Returns the parts of a file that hold sound. Nearly always there is one, which is the whole file."""
    size = file.seek(0, io.SEEK_END)
    start = 0
    while _TAG.match(tag := _read(file, start, 10)):
        length = sum(byte << 7 * index for index, byte in enumerate(reversed(tag[6:])))
        footer_bytes = 10 if tag[5] & 0x10 else 0
        start = _find(file, _NOT_ZERO, start + 10 + length + footer_bytes, size)
        if _read(file, start + 1, 4) == b"ftyp":  # an MP4 starts with zeros of its own
            start -= 3
    head = _read(file, start, HEAD_BYTES)
    wavs = list(_wav_parts(file, start, size)) if _WAV.match(head) else []
    whole = Part(start if starts_a_container(head) else 0, size)
    return [wav for wav in wavs if wav.start < wav.stop] or wavs[:1] or [whole]


def is_cut_off_wav(path: Path) -> bool:
    """Tells whether a WAV file holds less sound than its header states."""
    with path.open("rb") as file:
        if not _WAV.match(file.read(HEAD_BYTES)):
            return False
        data_start, stated_size = riff_chunks(file, 0).get(b"data", (0, 0))
        return file.seek(0, io.SEEK_END) - data_start < stated_size < _STREAMED_SIZE


def _wav_parts(file: IO[bytes], start: int, size: int) -> Iterator[Part]:
    while start < size:
        chunks = riff_chunks(file, start)
        if b"data" not in chunks or b"fmt " not in chunks:
            return
        data_start, stated_size = chunks[b"data"]
        min_extra_bytes = _MIN_EXTRA_SECONDS * int.from_bytes(_read(file, chunks[b"fmt "][0] + 8, 4), "little")
        stop = data_start + stated_size
        if stop > size or not _sound_ends_at(file, stop, size, min_extra_bytes):
            stop = _find(file, _AFTER_SOUND, data_start, size)
            if stop == size and _read(file, max(size - _ID3V1_BYTES, data_start), 3) == b"TAG":
                stop = max(size - _ID3V1_BYTES, data_start)
        next_start = _find(file, _WAV, stop, size)
        if data_start < stop == min(data_start + stated_size, size):
            yield Part(start, next_start)
        else:
            header = bytearray(_read(file, start, data_start - start))
            header[4:8] = struct.pack("<I", min(stop - start - 8, 2**32 - 1))  # the size of the RIFF chunk
            header[-4:] = struct.pack("<I", min(stop - data_start, 2**32 - 1))  # the size of the data chunk
            yield Part(data_start, stop, bytes(header))
        start = next_start


def _sound_ends_at(file: IO[bytes], position: int, size: int, min_extra_bytes: float) -> bool:
    """Tells whether a chunk, a tag, padding or text follows. A recorder that was cut off leaves more samples."""
    if size - position < min_extra_bytes:
        return True
    for start in (position, position + 1):  # an odd size is padded, though not by every program
        head = _read(file, start, HEAD_BYTES)
        is_chunk = re.match(rb"\w[\w ]{3}", head) and start + 8 + int.from_bytes(head[4:8], "little") <= size
        if is_chunk or _AFTER_SOUND.match(head) or head.startswith((b"LIST", b"TAG")):
            return True
    return _find(file, _NEITHER_PADDING_NOR_TEXT, position, size) >= _find(file, _AFTER_SOUND, position, size)


def _read(file: IO[bytes], start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def _find(file: IO[bytes], pattern: re.Pattern[bytes], start: int, size: int) -> int:
    """Returns the position of the pattern's next match, or the file's size if there is none."""
    for block in range(start, size, _BLOCK_BYTES):
        match = pattern.search(_read(file, block, _BLOCK_BYTES + HEAD_BYTES))
        if match and match.start() < _BLOCK_BYTES:
            return block + match.start()
    return size


class _PartReader(io.RawIOBase):
    def __init__(self, file: IO[bytes], part: Part) -> None:
        self.file = file
        self.part = part
        self.position = 0
        self.size = len(part.header) + part.stop - part.start

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = max(offset + (0, self.position, self.size)[whence], 0)
        return self.position

    def readinto(self, buffer: Any) -> int:
        header = self.part.header
        count = max(min(len(buffer), self.size - self.position), 0)
        content = header[self.position :][:count]
        if not content:
            content = _read(self.file, self.part.start + self.position - len(header), count)
        buffer[: len(content)] = content
        self.position += len(content)
        return len(content)
