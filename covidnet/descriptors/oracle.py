"""The Variable Markov Oracle, compiled with numba. States count from 1, and 0 is the root."""

from typing import NamedTuple

import numpy as np

from covidnet.errors import import_extra

_compiled = import_extra("numba", "classical").njit(cache=True, nogil=True)

_CANDIDATES = 40


class Oracle(NamedTuple):
    """Holds for each frame the length of its longest repeated suffix, where that ended before, and its symbol."""

    suffix_links: np.ndarray
    repeat_lengths: np.ndarray
    symbols: np.ndarray
    information_rate: float
    threshold: float


def build_oracles(frames: np.ndarray, thresholds: np.ndarray | None = None) -> list[Oracle]:
    """Builds an oracle of [frames, values] for each threshold: by default 40, spanning the distances that occur."""
    from scipy.spatial.distance import pdist, squareform

    pairs = pdist(frames)
    if thresholds is None:
        thresholds = np.linspace(0, np.quantile(pairs, 0.9) if len(pairs) else 0, _CANDIDATES + 1)[1:] + 1e-9
    distances = squareform(pairs)
    oracles = []
    for threshold in map(float, thresholds):
        links, lengths, symbols = _build(distances, threshold)
        oracles.append(Oracle(links[1:], lengths[1:], symbols[1:], _information_rate(lengths), threshold))
    return oracles


def best_oracle(frames: np.ndarray, thresholds: np.ndarray | None = None) -> Oracle:
    return max(build_oracles(frames, thresholds), key=lambda oracle: oracle.information_rate)


@_compiled
def _build(distances: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count = len(distances)
    links = np.full(count + 1, -1)
    lengths = np.zeros(count + 1, np.int64)
    symbols = np.full(count + 1, -1)
    # Forward links as lists through arrays, newest first; `linked` chains the states that share a suffix link.
    newest = np.full(count + 1, -1)
    targets: list[int] = []
    older: list[int] = []
    first_linked = np.full(count + 1, -1)
    next_linked = np.full(count + 1, -1)
    new_symbols = 0
    for state in range(1, count + 1):
        source, match = state - 1, 0
        while True:
            targets.append(state)
            older.append(newest[source])
            newest[source] = len(targets) - 1
            if links[source] < 0:
                break
            nearest, edge = threshold, newest[links[source]]
            while edge >= 0:
                distance = distances[state - 1, targets[edge] - 1]
                if distance < threshold and distance <= nearest:
                    nearest, match = distance, targets[edge]
                edge = older[edge]
            if match:
                break
            source = links[source]
        links[state] = match
        if match:
            symbols[state] = symbols[match]
            lengths[state] = 1 + _common_suffix(links, lengths, source, match - 1)
            other = first_linked[match]
            while other >= 0:
                length = lengths[state]
                if lengths[other] == length and symbols[other - length] == symbols[state - length]:
                    links[state], lengths[state] = other, length + 1
                    break
                other = next_linked[other]
            last = first_linked[links[state]]
            while last >= 0 and next_linked[last] >= 0:
                last = next_linked[last]
            if last < 0:
                first_linked[links[state]] = state
            else:
                next_linked[last] = state
        else:
            symbols[state] = new_symbols
            new_symbols += 1
    return links, lengths, symbols


@_compiled
def _common_suffix(links: np.ndarray, lengths: np.ndarray, first: int, second: int) -> int:
    """Estimates the length of the suffix that two states share, after Lefebvre and Lecroq."""
    if second == links[first]:
        return lengths[first]
    while second > 0 and links[second] != links[first]:
        second = links[second]
    return min(lengths[first], lengths[second])


@_compiled
def _information_rate(lengths: np.ndarray) -> float:
    count = len(lengths) - 1
    done = new_symbols = blocks = 0
    total = 0.0
    while done < count:
        size = 0
        while done + size < count and lengths[done + size + 1] > size:
            size += 1
        if size == 0:
            new_symbols += 1
            size = 1
        blocks += 1
        total += size * max(np.log2(new_symbols) - np.log2(blocks) / size, 0.0)
        done += size
    return total
