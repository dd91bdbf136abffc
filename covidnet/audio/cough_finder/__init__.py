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
LABEL = "cough"
NO_COUGH = "no cough was found in it"

# The telephone rate, and the lowest that the network was trained on. At half this rate it misses a third of coughs.
LOWEST_RATE = 8000

# A frame belongs to a cough if its probability is above LIKELY, it lies near SURE_FRAMES frames whose mean is above
# SURE, and it is part of at least SHORTEST_FRAMES such frames in a row.
LIKELY, SURE = 0.5, 0.8
SURE_FRAMES, NEAR_FRAMES, SHORTEST_FRAMES = 7, 49, 5

_ONSET_THRESHOLD = 0.4
_MIN_ONSET_GAP_FRAMES = 9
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
        """Finds the coughs in a sound that arrives in blocks. Where the blocks end makes no difference."""
        probabilities, sample_count = self.frame_probabilities(blocks, rate)
        coughing, onsets = probabilities.T
        smoothed = uniform_filter1d(coughing, SURE_FRAMES, mode="constant")
        is_cough = (coughing > LIKELY) & (maximum_filter1d(smoothed, NEAR_FRAMES, mode="constant") > SURE)
        is_cough = maximum_filter1d(minimum_filter1d(is_cough, SHORTEST_FRAMES, mode="constant"), SHORTEST_FRAMES)
        is_onset = (onsets > _ONSET_THRESHOLD) & (onsets == maximum_filter1d(onsets, 2 * _MIN_ONSET_GAP_FRAMES + 1))
        coughs = []
        hop = hop_at(rate)
        for first, stop in np.flatnonzero(np.diff(is_cough, prepend=False, append=False)).reshape(-1, 2).tolist():
            # In a fit of coughing, one begins before the last has died away.
            inner = np.flatnonzero(is_onset[first:stop]) + first
            inner_onsets = inner[(inner >= first + _MIN_ONSET_GAP_FRAMES) & (inner <= stop - SHORTEST_FRAMES)]
            for start, end in itertools.pairwise([first, *inner_onsets.tolist(), stop]):
                score = float(coughing[start:end].mean())
                coughs.append(Cough(start * hop / rate, min(end * hop, sample_count) / rate, score))
        return coughs

    def frame_probabilities(self, blocks: Iterable[np.ndarray], rate: int) -> tuple[np.ndarray, int]:
        """Returns the probabilities [frames, 2], and the number of samples in the sound.

        The two columns are the probabilities that a frame lies in a cough, and that a cough begins in it.
        """
        parts = []
        sample_count = 0
        hop = hop_at(rate)
        for piece, core in _overlapping_pieces(blocks, _FRAMES_AT_A_TIME * hop, (network.CONTEXT + 1) * hop):
            logits = network.logits(self.weights, network.features(band_powers(piece, rate)))
            parts.append(expit(logits[core.start // hop : -(-core.stop // hop)]))
            sample_count += len(core)
        return np.concatenate(parts), sample_count


@functools.cache
def shipped_finder() -> CoughFinder:
    return CoughFinder(SHIPPED_WEIGHTS)


def require_rate_for_coughs(rate: int) -> None:
    if rate < LOWEST_RATE:
        raise UnusableAudio(f"its sample rate is {rate} Hz, and finding coughs needs {LOWEST_RATE} Hz or more")


def only_coughs(sound: Decoded, coughs: Sequence[Cough]) -> Decoded:
    """Returns the sound's coughs, joined end to end."""
    rate = sound.sample_rate
    parts = [sound.samples[round(cough.start * rate) : round(cough.end * rate)] for cough in coughs]
    return replace(sound, samples=np.concatenate(parts))


def _overlapping_pieces(blocks: Iterable[np.ndarray], size: int, context: int) -> Iterator[tuple[np.ndarray, range]]:
    """Yields each piece with `context` samples on either side, and the range of its samples that are not context."""
    buffer = np.zeros(0, np.float32)
    start = 0
    for block in blocks:
        buffer = np.concatenate((buffer, block))
        while len(buffer) > start + size + context:
            yield buffer[: start + size + context], range(start, start + size)
            buffer = buffer[start + size - context :]
            start = context
    yield buffer, range(start, len(buffer))
