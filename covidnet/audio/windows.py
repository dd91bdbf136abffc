"""Reads a recording of any length in flat memory, and cuts it into the windows in which timed events are sought."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from covidnet.audio.decode import SILENT_BELOW, Decoded, Silent, TooLong, decode_blocks, decode_file, unreadable
from covidnet.audio.facts import Facts, measure
from covidnet.audio.sketch import RATE as SKETCH_RATE
from covidnet.audio.sketch import Sketch, sketch_of

# Stored runs depend on these. Each window is cleaned and scored as a short file would be, and its margins are dropped.
WINDOW_SECONDS, MARGIN_SECONDS = 30, 3
STEP_SECONDS = WINDOW_SECONDS - 2 * MARGIN_SECONDS

LONGEST_READ_WHOLE = 120  # seconds
_SECONDS_SKETCHED = 600


def read_blocks(path: Path, channel: int = 0, advance: Callable[[float], None] = lambda _: None) -> Iterator[Decoded]:
    """Yields a short file whole, and a long or a silent one in blocks. `advance` is told of the bytes that are read."""
    try:
        try:
            whole = decode_file(path, LONGEST_READ_WHOLE, channel)
        except (TooLong, Silent):
            whole = None
        if whole:
            advance(path.stat().st_size)
            yield whole
            return
        with path.open("rb") as file:
            done = 0
            for block in decode_blocks(file, channel):
                advance(max(file.tell() - done, 0))
                done = max(file.tell(), done)
                yield block
    except OSError as error:
        raise unreadable(error) from error


def windows_of(blocks: Iterable[Decoded]) -> Iterator[Decoded]:
    """Yields windows that begin `STEP_SECONDS` apart. The last may be shorter than the others."""
    buffer = np.zeros(0, np.float32)
    for block in blocks:
        rate = block.sample_rate
        buffer = np.concatenate((buffer, block.samples))
        while len(buffer) > WINDOW_SECONDS * rate:
            yield replace(block, samples=buffer[: WINDOW_SECONDS * rate])
            buffer = buffer[STEP_SECONDS * rate :]
    yield replace(block, samples=buffer)


def has_sound(sound: Decoded) -> bool:
    return bool(np.abs(sound.samples).max(initial=0) >= SILENT_BELOW)


class WindowGrid:
    """Says where each window's frames lie among the frames of the whole recording."""

    def __init__(self, frame_seconds: float) -> None:
        self.frame_seconds = frame_seconds
        self.length = round(WINDOW_SECONDS / frame_seconds)  # of every window but the last
        self.margin = round(MARGIN_SECONDS / frame_seconds)

    def first_frame(self, window: int) -> int:
        return math.floor(window * STEP_SECONDS / self.frame_seconds + 0.5)

    def window_at(self, frame: float, windows: int) -> int:
        """Finds the window that has this frame outside its margins."""
        return min(max(int((frame * self.frame_seconds - MARGIN_SECONDS) // STEP_SECONDS), 0), windows - 1)

    def joined(self, windows: Iterable[np.ndarray]) -> np.ndarray:
        """Joins the windows' frames into the recording's, without the margins where they overlap."""
        parts: list[np.ndarray] = []
        for index, frames in enumerate(windows):
            if index:
                overlap = self.length - (self.first_frame(index) - self.first_frame(index - 1))
                parts[-1] = parts[-1][: len(parts[-1]) - overlap + self.margin].copy()  # which frees the margins
            parts.append(frames[self.margin :] if index else frames)
        return np.concatenate(parts)


class Description:
    """Learns from a recording's blocks, as they pass, what screening learns from a whole one.

    The facts but for the duration and the digest are those of its first block with sound. The sketch is of its first
    ten minutes.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self.first_sound: Decoded | None = None
        self._hash = hashlib.sha256()
        self._sketched: list[tuple[int, Sketch]] = []  # each with the time of its block's start

    def passing(self, blocks: Iterable[Decoded]) -> Iterator[Decoded]:
        for block in blocks:
            self._hash.update(np.ascontiguousarray(block.samples).data)
            if self.first_sound is None and has_sound(block):
                self.first_sound = block
            count = round(max(_SECONDS_SKETCHED - self.seconds, 0) * block.sample_rate)
            if has_sound(sketched := replace(block, samples=block.samples[:count])):
                self._sketched.append((round(self.seconds * SKETCH_RATE), Sketch.parse(sketch_of(sketched))))
            self.seconds += block.seconds
            yield block

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()[:32]

    @property
    def facts(self) -> Facts:
        if self.first_sound is None:
            raise Silent("silent from start to end")
        return measure(self.first_sound) | {"sound": self.digest, "duration": round(self.seconds, 4)}

    @property
    def sketch(self) -> str:
        if not self._sketched:
            return str(Sketch(0, np.zeros(0), np.zeros((0, 1))))
        last_start, last = self._sketched[-1]
        times = np.concatenate([start + sketch.times for start, sketch in self._sketched])
        return str(
            Sketch(last_start + last.length, times, np.concatenate([sketch.bits for _, sketch in self._sketched]))
        )
