"""Reads a recording: a whole file, or a stretch or a channel of one, which is not decoded again for each stretch."""

import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

import soundfile

from covidnet.audio.decode import Decoded, TooLong, as_mono, codec_of, decode_file, open_sound
from covidnet.audio.parts import Part, parts_of
from covidnet.errors import UnusableAudio

TimeUnit = Literal["seconds", "milliseconds", "samples"]

_LONGEST_DECODED_SECONDS = 4 * 3600
_ROUNDING_SECONDS = 0.02  # tables give times to two decimals
_OVERRUN_SECONDS = 0.25
_EXACT_CODECS = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_SEEKABLE = (b"RIFF", b"RF64", b"riff", b"fLaC", b"FORM", b"NIST", b".snd", b"caff")


@dataclass(frozen=True)
class Stretch:
    start: float
    end: float | None  # None for the file's end
    unit: TimeUnit = "seconds"
    channel: int = 0  # counted from 1; 0 for all of them, mixed

    @property
    def has_times(self) -> bool:
        return bool(self.start) or self.end is not None

    def __str__(self) -> str:
        end = "the end" if self.end is None else f"{self.end:.10g}"
        times = f"from {self.start:.10g} to {end} {self.unit}"
        if not self.channel:
            return times
        channel = f"channel {self.channel} counting from 1"
        return f"{channel}, {times}" if self.has_times else channel

    def frames_per_unit(self, rate: int) -> float:
        return {"seconds": rate, "milliseconds": rate / 1000, "samples": 1}[self.unit]

    def frames(self, rate: int, total: int) -> range:
        scale = self.frames_per_unit(rate)
        start = round(self.start * scale)
        stop = total if self.end is None else round(self.end * scale)
        if self.end is not None and abs(stop - start - total) <= _ROUNDING_SECONDS * rate:
            return range(total)  # it has been cut out already
        if start >= total or stop > total + _OVERRUN_SECONDS * rate:
            raise UnusableAudio(
                f"the file ends at {total / rate:.2f} s; times count from its own start; give data.time_unit if they "
                f"are not {self.unit}, or data.columns.start=none for whole files"
            )
        if start == 0 and stop >= total - _ROUNDING_SECONDS * rate:
            return range(total)
        return range(start, min(max(stop, start + 1), total))


class Span(NamedTuple):
    """Locates a recording: its file (by the digest of its bytes), its start and end in seconds, and its channel."""

    file: str
    start: float
    end: float
    channel: int = 0

    @classmethod
    def of(cls, file: str, stretch: Stretch | None, rate: int, seconds: float) -> "Span":
        start = stretch.start * stretch.frames_per_unit(rate) / rate if stretch else 0
        return cls(file, start, start + seconds, stretch.channel if stretch else 0)

    @classmethod
    def parse(cls, text: str) -> "Span":
        file, start, end, *channel = text.split()
        return cls(file, float(start), float(end), *map(int, channel))

    def __str__(self) -> str:
        text = f"{self.file} {self.start:.3f} {self.end:.3f}"
        return f"{text} {self.channel}" if self.channel else text

    def overlaps(self, other: "Span") -> bool:
        if self.channel and other.channel and self.channel != other.channel:
            return False
        return self.file == other.file and min(self.end, other.end) - max(self.start, other.start) > _ROUNDING_SECONDS


class AudioFile:
    """Reads stretches of one file. Threads may share it.

    It seeks to a stretch if the format allows that exactly. Otherwise it decodes the whole file, once for each channel.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lock = threading.Lock()
        self.parts: list[Part] = []
        self.whole: dict[int, Decoded | UnusableAudio] = {}  # by channel

    def read(self, stretch: Stretch | None, max_seconds: float) -> tuple[Decoded, bool]:
        """Returns the stretch (or the whole file, for None), and whether it is as long as the file."""
        if stretch is None:
            return decode_file(self.path, max_seconds), True
        if not self.whole:
            result = self._read_by_seeking(stretch, max_seconds)
            if result is not None:
                return result
        whole = self._decode_whole(stretch.channel)
        frames = _frames_within_limit(stretch, whole.sample_rate, len(whole.samples), max_seconds)
        if len(frames) == len(whole.samples):
            return whole, True
        return replace(whole, samples=as_mono(whole.samples[None, frames.start : frames.stop])), False

    def _read_by_seeking(self, stretch: Stretch, max_seconds: float) -> tuple[Decoded, bool] | None:
        try:
            with self.path.open("rb") as whole:
                self.parts = self.parts or parts_of(whole)
                file = self.parts[0].open(whole)
                if len(self.parts) > 1 or file.read(4) not in _SEEKABLE:
                    return None
                file.seek(0)
                with open_sound(file) as sound:
                    if not sound.subtype.startswith(_EXACT_CODECS) or not 0 < sound.frames < 2**60:
                        return None
                    frames = _frames_within_limit(stretch, sound.samplerate, sound.frames, max_seconds)
                    sound.seek(frames.start)
                    samples = as_mono(sound.read(len(frames), dtype="float32", always_2d=True).T, stretch.channel)
                    is_mended = bool(self.parts[0].header)
                    decoded = Decoded(samples, sound.samplerate, sound.channels, codec_of(sound), is_mended)
                    return decoded, len(frames) == sound.frames
        except (OSError, soundfile.SoundFileError):
            return None  # decoding it whole finds the reason

    def _decode_whole(self, channel: int) -> Decoded:
        with self.lock:
            if channel not in self.whole:
                try:
                    self.whole[channel] = decode_file(self.path, _LONGEST_DECODED_SECONDS, channel)
                except TooLong:
                    reason = "compressed or joined, and over four hours long; convert it to FLAC or WAV"
                    self.whole[channel] = UnusableAudio(reason)
                except UnusableAudio as problem:
                    self.whole[channel] = problem
        whole = self.whole[channel]
        if isinstance(whole, UnusableAudio):
            raise whole
        return whole


class AudioFiles:
    """Caches the last two `AudioFile`s, so stretches should be requested file by file."""

    def __init__(self) -> None:
        self.files: dict[Path, AudioFile] = {}
        self.lock = threading.Lock()

    def __getitem__(self, path: Path) -> AudioFile:
        with self.lock:
            if path not in self.files:
                self.files = dict([*list(self.files.items())[-1:], (path, AudioFile(path))])
            return self.files[path]


def _frames_within_limit(stretch: Stretch, rate: int, total: int, max_seconds: float) -> range:
    frames = stretch.frames(rate, total)
    if len(frames) > max_seconds * rate:
        raise TooLong(max_seconds)
    return frames
