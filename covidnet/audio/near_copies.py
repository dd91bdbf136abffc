"""Finds the recordings that are copies of one take by their sketches, without comparing every pair."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from covidnet.audio.sketch import BITS, RATE, Sketch, likeness

Pair = tuple[int, int]

_WORTH_A_LOOK, _AGREEING, _CHANCE = 0.3, 0.2, 0.15  # likenesses of two anchors
_LEAST_EVIDENCE = 0.5  # their likenesses above chance, summed
_SAME_TIME = 0.003 * RATE
_EDGE = 0.12 * RATE  # within this of a cut, an anchor's bits are changed by it
_LEAST_SHARE, _LEAST_SPOILT, _UNLIKELY, _MOSTLY = 1 / 3, 0.15, 0.03, 0.8
_PROMPTS_SEEN, _MOST_PARTNERS, _MOST_CANDIDATES = 2, 24, 40  # other recordings
_ORDERS, _SORTED_ANCHORS = (48, 192), 10**7  # a small corpus can afford more orders
_NEIGHBOURS = 2
_FEW_ANCHORS = 200  # comparing so many with all others is quicker than sorting


def near_copies(sketches: Sequence[str]) -> list[Pair]:
    """Pairs of places, the lower first. Of a take with dozens of copies, enough pairs to connect them."""
    anchors = _Anchors(list(map(Sketch.parse, sketches)))
    return anchors.confirm(anchors.neighbours())


class KnownSketches:
    """Sketches by name, which are read once and can then be searched again and again."""

    def __init__(self, sketches: Mapping[str, str]) -> None:
        self.names, self.sketches = list(sketches), list(map(Sketch.parse, sketches.values()))

    def copies_of(self, new: Mapping[str, str]) -> dict[str, list[str]]:
        """Finds, for each new sketch that has any, the names of its copies among the known ones."""
        if not self.names or not new:
            return {}
        names, anchors = [*self.names, *new], _Anchors([*self.sketches, *map(Sketch.parse, new.values())])
        is_new = anchors.owners >= len(self.names)
        found = anchors.all_against(is_new) if is_new.sum() <= _FEW_ANCHORS else anchors.neighbours(is_new)
        copies: dict[str, list[str]] = {}
        for first, second in anchors.confirm(found):
            copies.setdefault(names[second], []).append(names[first])
        return copies


class _Agreement(NamedTuple):
    pairs: list[list[int]]  # of the two recordings' anchors
    ends_agree: bool  # those of their overlap
    share: float  # of the anchors in the overlap
    covered: float  # the share of that overlap which lies between agreeing anchors

    def anchors(self, recordings: Pair) -> list[Pair]:
        return [anchor for pair in self.pairs for anchor in zip(recordings, pair, strict=True)]


class _Anchors:
    def __init__(self, sketches: Sequence[Sketch]) -> None:
        self.sketches = sketches
        self.bits = np.concatenate([np.zeros((0, BITS // 64), "<u8"), *(own.bits for own in self.sketches)])
        self.owners = np.repeat(np.arange(len(sketches)), [len(own.times) for own in self.sketches])

    def neighbours(self, sides: np.ndarray | None = None) -> Iterator[Pair]:
        """Sorted by a few of their bytes, like anchors are neighbours in some of the orders (Charikar 2002)."""
        sides, columns = self.owners if sides is None else sides, self.bits.view(np.uint8).T.copy()
        for choice in range(int(np.clip(_SORTED_ANCHORS / (len(sides) + 1), *_ORDERS))):
            chosen = (11 * choice + np.arange(4) * (3 + 2 * (choice % 7))) % len(columns)
            keys = columns[chosen].T.copy().view(">u4")[:, 0].astype(np.uint64)
            # With its place in the key, an anchor gets the same neighbours on any machine.
            order = np.sort(keys << 32 | np.arange(len(keys), dtype=np.uint64)).astype(np.uint32)
            bits = self.bits[order]
            for step in range(1, _NEIGHBOURS + 1):
                alike = np.flatnonzero(likeness(bits[:-step], bits[step:]) >= _WORTH_A_LOOK)
                first, second = order[alike], order[alike + step]
                yield from self._pairs(*(own[sides[first] != sides[second]] for own in (first, second)))

    def all_against(self, is_new: np.ndarray) -> Iterator[Pair]:
        known = self.bits[~is_new]
        for anchor in np.flatnonzero(is_new):
            alike = np.flatnonzero(likeness(known, self.bits[anchor]) >= _WORTH_A_LOOK)
            yield from self._pairs(alike, np.full(len(alike), anchor))

    def confirm(self, candidates: Iterator[Pair]) -> list[Pair]:
        found: dict[Pair, _Agreement | None] = {}
        tried = Counter[int]()
        for first, second in candidates:
            if (first, second) not in found and min(tried[first], tried[second]) < _MOST_CANDIDATES:
                tried.update((first, second))
                found[first, second] = _agreement(self.sketches[first], self.sketches[second])
        agreements = {pair: own for pair, own in sorted(found.items()) if own}
        partners = Counter(place for pair in agreements for place in pair)
        # An anchor that is also in recordings that go on otherwise is part of a prompt, and tells nothing.
        in_prompts = Counter(
            anchor for pair, own in agreements.items() if not own.ends_agree for anchor in own.anchors(pair)
        )

        def is_copy(pair: Pair, own: _Agreement) -> bool:
            is_telling = sum(in_prompts[anchor] < _PROMPTS_SEEN for anchor in own.anchors(pair)) > len(own.pairs) / 4
            # What many recordings share may also be a prompt with the person too faint for any anchor.
            is_rare = max(partners[place] for place in pair) <= _MOST_PARTNERS
            is_whole = own.ends_agree and own.share >= _LEAST_SHARE
            return is_whole and is_telling and (is_rare or own.covered >= _MOSTLY)

        return [pair for pair, own in agreements.items() if is_copy(pair, own)]

    def _pairs(self, anchors: np.ndarray, others: np.ndarray) -> Iterator[Pair]:
        owners = self.owners[np.minimum(anchors, others)], self.owners[np.maximum(anchors, others)]
        return zip(*(own.tolist() for own in owners), strict=True)


def _agreement(one: Sketch, other: Sketch) -> _Agreement | None:
    """With the two laid over each other at their likest anchors. None if they have no sound in common."""
    likenesses = likeness(one.bits[:, None], other.bits)
    row, column = np.unravel_index(likenesses.argmax(), likenesses.shape)
    shift = one.times[row] - other.times[column]
    agrees = (np.abs(one.times[:, None] - other.times - shift) <= _SAME_TIME) & (likenesses > _AGREEING)
    if np.sum(likenesses[agrees] - _CHANCE) < _LEAST_EVIDENCE:
        return None
    start, end, agreed = max(0, shift), min(one.length, other.length + shift), one.times[agrees.any(1)]

    def anchors(low: float, high: float) -> int:
        """Of the one that has fewer there."""
        return min(int(np.sum((own > low) & (own < high))) for own in (one.times, other.times + shift))

    first, last = agreed[0] - _SAME_TIME - 1, agreed[-1] + _SAME_TIME + 1
    # Coding spoils anchors here and there. If all at one end differ, the two only share a part.
    spoilt = max(1 - len(agreed) / anchors(first, last), _LEAST_SPOILT)
    ends_agree = spoilt ** max(anchors(start + _EDGE, first), anchors(last, end - _EDGE)) >= _UNLIKELY
    share, covered = len(agreed) / max(anchors(start, end), 1), (last - first + 2 * _EDGE) / (end - start)
    return _Agreement(np.argwhere(agrees).tolist(), ends_agree, share, covered)
