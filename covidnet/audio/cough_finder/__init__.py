"""Marks where each cough starts and ends. The network runs in NumPy, so that screening and `collect` need no torch."""

import functools
import io
import itertools
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.special import expit

from covidnet.audio.bands import band_powers, hop_at
from covidnet.audio.cough_finder import network
from covidnet.audio.decode import Decoded
from covidnet.errors import CovidnetError, UnusableAudio
from covidnet.files import bytes_digest

SHIPPED_WEIGHTS = Path(__file__).with_name("weights.npz")
NO_COUGH = "no cough was found in it"

LOWEST_RATE = 8000  # a telephone's, and the lowest that it was trained on. At half of that it misses a third

# A frame is a cough's if it is likely one, near a stretch that surely is, and in a long enough row of such frames.
LIKELY, SURE = 0.5, 0.8
SURE_FRAMES, NEAR_FRAMES, SHORTEST_FRAMES = 7, 49, 5

_LEAST_ONSET, _FRAMES_APART = 0.4, 9
_FRAMES_AT_A_TIME = 4096


class Cough(NamedTuple):
    start: float  # in seconds
    end: float
    score: float


class CoughFinder:
    def __init__(self, path: Path) -> None:
        try:
            self.content = path.read_bytes()
            with np.load(io.BytesIO(self.content)) as stored:
                self.weights = {name: stored[name].astype(np.float32) for name in network.WEIGHT_NAMES}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise CovidnetError(f"The cough finder {path} is missing or damaged. Restore it from a copy.") from error
        self.digest = bytes_digest(self.content)

    def find(self, sound: Decoded) -> list[Cough]:
        return self.find_in_blocks([sound.samples], sound.sample_rate)

    def find_in_blocks(self, blocks: Iterable[np.ndarray], rate: int) -> list[Cough]:
        """Of a sound that comes a block at a time. Where the blocks end makes no difference."""
        chances, count = self.chances(blocks, rate)
        coughing, onsets = chances.T
        sureness = uniform_filter1d(coughing, SURE_FRAMES, mode="constant")
        is_cough = (coughing > LIKELY) & (maximum_filter1d(sureness, NEAR_FRAMES, mode="constant") > SURE)
        is_cough = maximum_filter1d(minimum_filter1d(is_cough, SHORTEST_FRAMES, mode="constant"), SHORTEST_FRAMES)
        is_onset = (onsets > _LEAST_ONSET) & (onsets == maximum_filter1d(onsets, 2 * _FRAMES_APART + 1))
        found, hop = [], hop_at(rate)
        for first, stop in np.flatnonzero(np.diff(is_cough, prepend=False, append=False)).reshape(-1, 2).tolist():
            # In a fit of coughing, one begins before the last has died away.
            later = np.flatnonzero(is_onset[first:stop]) + first
            later = later[(later >= first + _FRAMES_APART) & (later <= stop - SHORTEST_FRAMES)]
            for start, end in itertools.pairwise([first, *later.tolist(), stop]):
                found.append(Cough(start * hop / rate, min(end * hop, count) / rate, float(coughing[start:end].mean())))
        return found

    def chances(self, blocks: Iterable[np.ndarray], rate: int) -> tuple[np.ndarray, int]:
        """For each frame, that it lies in a cough and that one begins there; and the number of samples."""
        parts, count, hop = [], 0, hop_at(rate)
        for piece, own in _pieces(blocks, _FRAMES_AT_A_TIME * hop, (network.CONTEXT + 1) * hop):
            logits = network.logits(self.weights, network.features(band_powers(piece, rate)))
            parts.append(expit(logits[own.start // hop : -(-own.stop // hop)]))
            count += len(own)
        return np.concatenate(parts), count


@functools.cache
def shipped_finder() -> CoughFinder:
    return CoughFinder(SHIPPED_WEIGHTS)


def require_rate_for_coughs(rate: int) -> None:
    if rate < LOWEST_RATE:
        raise UnusableAudio(f"its sample rate is {rate} Hz, and finding coughs needs {LOWEST_RATE} Hz or more")


def only_coughs(sound: Decoded, coughs: Sequence[Cough]) -> Decoded:
    """Joined end to end."""
    parts = [sound.samples[round(own.start * sound.sample_rate) : round(own.end * sound.sample_rate)] for own in coughs]
    return replace(sound, samples=np.concatenate(parts))


def _pieces(blocks: Iterable[np.ndarray], size: int, context: int) -> Iterator[tuple[np.ndarray, range]]:
    """Samples with some context to either side, and the range of those that are the piece's own."""
    held, start = np.zeros(0, np.float32), 0
    for block in blocks:
        held = np.concatenate((held, block))
        while len(held) > start + size + context:
            yield held[: start + size + context], range(start, start + size)
            held, start = held[start + size - context :], context
    yield held, range(start, len(held))
