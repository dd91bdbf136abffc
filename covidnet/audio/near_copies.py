"""Finds the recordings that are copies of one take by their sketches, without comparing every pair."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from covidnet.audio.sketch import BITS, RATE, Sketch, similarity

Pair = tuple[int, int]

# Thresholds on the similarity of two anchors.
_CANDIDATE_SIMILARITY = 0.3
_AGREEING_SIMILARITY = 0.2
_CHANCE_SIMILARITY = 0.15
_MIN_EVIDENCE = 0.5  # the agreeing anchors' similarities above chance, summed

_TIME_TOLERANCE = 0.003 * RATE
_EDGE = 0.12 * RATE  # a cut changes the bits of an anchor that is this close to it
_MIN_AGREEING_SHARE = 1 / 3
_MIN_CORRUPTED_SHARE = 0.15
_MIN_END_PROBABILITY = 0.03
_MIN_COVERAGE = 0.8

# Numbers of other recordings.
_PROMPT_MATCHES = 2
_MAX_PARTNERS = 24
_MAX_CANDIDATES = 40

_SORT_ORDERS = (48, 192)  # the fewest and the most; a small corpus can afford more
_SORT_BUDGET = 10**7  # anchors sorted, over all orders
_NEIGHBOURS = 2
_FEW_ANCHORS = 200  # comparing so many with all others is quicker than sorting


def near_copies(sketches: Sequence[str]) -> list[Pair]:
    """Returns the pairs of indices of sketches that are copies of each other, with the lower index first.

    For a take with dozens of copies, it returns only enough pairs to connect them all.
    """
    anchors = _Anchors(list(map(Sketch.parse, sketches)))
    return anchors.confirm(anchors.candidates_by_sorting())


class KnownSketches:
    """Holds sketches by name, which are parsed once and can then be searched many times."""

    def __init__(self, sketches: Mapping[str, str]) -> None:
        self.names = list(sketches)
        self.sketches = list(map(Sketch.parse, sketches.values()))

    def copies_of(self, new: Mapping[str, str]) -> dict[str, list[str]]:
        """Finds, for each new sketch that has any, the names of its copies among the known ones."""
        if not self.names or not new:
            return {}
        names = [*self.names, *new]
        anchors = _Anchors([*self.sketches, *map(Sketch.parse, new.values())])
        is_new = anchors.owners >= len(self.names)
        if is_new.sum() <= _FEW_ANCHORS:
            candidates = anchors.candidates_by_scanning(is_new)
        else:
            candidates = anchors.candidates_by_sorting(is_new)
        copies: dict[str, list[str]] = {}
        for first, second in anchors.confirm(candidates):
            copies.setdefault(names[second], []).append(names[first])
        return copies


class _Agreement(NamedTuple):
    pairs: list[list[int]]  # the indices of the anchors that agree, in the first and the second recording
    ends_agree: bool  # whether the recordings also agree at both ends of their overlap
    share: float  # the share of the anchors in the overlap that agree
    covered: float  # the share of the overlap that lies between agreeing anchors

    def anchors(self, recordings: Pair) -> list[Pair]:
        """Returns each agreeing anchor as (recording index, anchor index)."""
        return [anchor for pair in self.pairs for anchor in zip(recordings, pair, strict=True)]


class _Anchors:
    def __init__(self, sketches: Sequence[Sketch]) -> None:
        self.sketches = sketches
        self.bits = np.concatenate([np.zeros((0, BITS // 64), "<u8"), *(sketch.bits for sketch in self.sketches)])
        self.owners = np.repeat(np.arange(len(sketches)), [len(sketch.times) for sketch in self.sketches])

    def candidates_by_sorting(self, sides: np.ndarray | None = None) -> Iterator[Pair]:
        """Yields the pairs of recordings that have similar anchors, where the anchors differ in `sides`.

        The anchors are sorted in many orders, each by a few of their bytes. Similar anchors become neighbours in some
        of these orders (Charikar 2002).
        """
        sides = self.owners if sides is None else sides
        columns = self.bits.view(np.uint8).T.copy()
        for choice in range(int(np.clip(_SORT_BUDGET / (len(sides) + 1), *_SORT_ORDERS))):
            chosen = (11 * choice + np.arange(4) * (3 + 2 * (choice % 7))) % len(columns)
            keys = columns[chosen].T.copy().view(">u4")[:, 0].astype(np.uint64)
            # With its index in the key, an anchor gets the same neighbours on any machine.
            order = np.sort(keys << 32 | np.arange(len(keys), dtype=np.uint64)).astype(np.uint32)
            bits = self.bits[order]
            for step in range(1, _NEIGHBOURS + 1):
                alike = np.flatnonzero(similarity(bits[:-step], bits[step:]) >= _CANDIDATE_SIMILARITY)
                first, second = order[alike], order[alike + step]
                is_across = sides[first] != sides[second]
                yield from self._recording_pairs(first[is_across], second[is_across])

    def candidates_by_scanning(self, is_new: np.ndarray) -> Iterator[Pair]:
        """Yields the pairs of recordings that have similar anchors, comparing each new anchor with all known ones."""
        known = self.bits[~is_new]
        for anchor in np.flatnonzero(is_new):
            alike = np.flatnonzero(similarity(known, self.bits[anchor]) >= _CANDIDATE_SIMILARITY)
            yield from self._recording_pairs(alike, np.full(len(alike), anchor))

    def confirm(self, candidates: Iterator[Pair]) -> list[Pair]:
        """Returns the candidate pairs that are copies of one take."""
        compared: dict[Pair, _Agreement | None] = {}
        tried = Counter[int]()
        for first, second in candidates:
            if (first, second) not in compared and min(tried[first], tried[second]) < _MAX_CANDIDATES:
                tried.update((first, second))
                compared[first, second] = _agreement(self.sketches[first], self.sketches[second])
        agreements = {pair: agreement for pair, agreement in sorted(compared.items()) if agreement}
        partners = Counter(recording for pair in agreements for recording in pair)
        # An anchor that is shared with recordings that differ elsewhere is part of a prompt, and is no evidence.
        in_prompts = Counter[Pair]()
        for pair, agreement in agreements.items():
            if not agreement.ends_agree:
                in_prompts.update(agreement.anchors(pair))

        def is_copy(pair: Pair, agreement: _Agreement) -> bool:
            outside_prompts = sum(in_prompts[anchor] < _PROMPT_MATCHES for anchor in agreement.anchors(pair))
            is_informative = outside_prompts > len(agreement.pairs) / 4
            # What many recordings share may also be a prompt with the person too faint for any anchor.
            is_rare = max(partners[recording] for recording in pair) <= _MAX_PARTNERS
            is_whole = agreement.ends_agree and agreement.share >= _MIN_AGREEING_SHARE
            return is_whole and is_informative and (is_rare or agreement.covered >= _MIN_COVERAGE)

        return [pair for pair, agreement in agreements.items() if is_copy(pair, agreement)]

    def _recording_pairs(self, anchors: np.ndarray, others: np.ndarray) -> Iterator[Pair]:
        lower = self.owners[np.minimum(anchors, others)]
        higher = self.owners[np.maximum(anchors, others)]
        return zip(lower.tolist(), higher.tolist(), strict=True)


def _agreement(sketch: Sketch, other: Sketch) -> _Agreement | None:
    """Aligns two sketches at their most similar anchors, and measures how well they agree.

    Returns None if they have no sound in common.
    """
    similarities = similarity(sketch.bits[:, None], other.bits)
    row, column = np.unravel_index(similarities.argmax(), similarities.shape)
    shift = sketch.times[row] - other.times[column]
    is_aligned = np.abs(sketch.times[:, None] - other.times - shift) <= _TIME_TOLERANCE
    agrees = is_aligned & (similarities > _AGREEING_SIMILARITY)
    if np.sum(similarities[agrees] - _CHANCE_SIMILARITY) < _MIN_EVIDENCE:
        return None
    start = max(0, shift)
    end = min(sketch.length, other.length + shift)
    agreed_times = sketch.times[agrees.any(1)]

    def count_anchors(low: float, high: float) -> int:
        """Counts the anchors between two times, in the sketch that has fewer there."""
        return min(int(np.sum((times > low) & (times < high))) for times in (sketch.times, other.times + shift))

    first, last = agreed_times[0] - _TIME_TOLERANCE - 1, agreed_times[-1] + _TIME_TOLERANCE + 1
    # Lossy coding corrupts some anchors. If all at one end differ, the two only share a part.
    corrupted = max(1 - len(agreed_times) / count_anchors(first, last), _MIN_CORRUPTED_SHARE)
    differing_at_an_end = max(count_anchors(start + _EDGE, first), count_anchors(last, end - _EDGE))
    ends_agree = corrupted**differing_at_an_end >= _MIN_END_PROBABILITY
    share = len(agreed_times) / max(count_anchors(start, end), 1)
    covered = (last - first + 2 * _EDGE) / (end - start)
    return _Agreement(np.argwhere(agrees).tolist(), ends_agree, share, covered)
