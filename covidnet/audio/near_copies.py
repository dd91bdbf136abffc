"""Finds the recordings that are copies of one take by their sketches, without comparing every pair."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from covidnet.audio.sketch import BITS, RATE, Sketch, likeness

Pair = tuple[int, int]

_WORTH_A_LOOK, _AGREEING, _CHANCE = 0.3, 0.2, 0.15  # likenesses of two anchors
_LEAST_EVIDENCE = 0.5  # their likenesses above chance, summed
_SAME_TIME = 0.003 * RATE
_LEAST_SHARE, _WHOLE = 1 / 3, 0.9  # of the anchors where two recordings overlap
_MOST_PARTNERS, _MOST_CANDIDATES = 8, 24
_ORDERS, _SORTED_ANCHORS = (48, 192), 10**7  # a small corpus can afford more orders
_NEIGHBOURS = 2
_FEW_ANCHORS = 200  # comparing so many with all others is quicker than sorting


def near_copies(sketches: Sequence[str]) -> list[Pair]:
    """Pairs of places, the lower first. Of a take with dozens of copies, enough pairs to connect them."""
    anchors = _Anchors(sketches)
    return anchors.confirm(anchors.neighbours())


def copies_among(known: Mapping[str, str], new: Mapping[str, str]) -> dict[str, list[str]]:
    """Both are sketches by name. For each new one that has any, its copies among the known ones."""
    if not known or not new:
        return {}
    names, anchors = [*known, *new], _Anchors([*known.values(), *new.values()])
    is_new = anchors.owners >= len(known)
    found = anchors.all_against(is_new) if is_new.sum() <= _FEW_ANCHORS else anchors.neighbours(is_new)
    copies: dict[str, list[str]] = {}
    for first, second in anchors.confirm(found):
        copies.setdefault(names[second], []).append(names[first])
    return copies


class _Anchors:
    def __init__(self, sketches: Sequence[str]) -> None:
        self.sketches = list(map(Sketch.parse, sketches))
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
        shares: dict[Pair, float] = {}
        tried = Counter[int]()
        for first, second in candidates:
            if (first, second) not in shares and min(tried[first], tried[second]) < _MOST_CANDIDATES:
                tried.update((first, second))
                shares[first, second] = _agreement(self.sketches[first], self.sketches[second])
        pairs = sorted(pair for pair, share in shares.items() if share >= _LEAST_SHARE)
        # A part that many recordings share is a prompt or a jingle, and says nothing about the person.
        partners = Counter(place for pair in pairs if shares[pair] < _WHOLE for place in pair)
        return [
            pair for pair in pairs if shares[pair] >= _WHOLE or max(partners[own] for own in pair) <= _MOST_PARTNERS
        ]

    def _pairs(self, anchors: np.ndarray, others: np.ndarray) -> Iterator[Pair]:
        owners = self.owners[np.minimum(anchors, others)], self.owners[np.maximum(anchors, others)]
        return zip(*(own.tolist() for own in owners), strict=True)


def _agreement(one: Sketch, other: Sketch) -> float:
    """With the two laid over each other at their likest anchors: the share of anchors there that agree."""
    likenesses = likeness(one.bits[:, None], other.bits)
    row, column = np.unravel_index(likenesses.argmax(), likenesses.shape)
    shift = one.times[row] - other.times[column]
    agreeing = likenesses[(np.abs(one.times[:, None] - other.times - shift) <= _SAME_TIME) & (likenesses > _AGREEING)]
    if np.sum(agreeing - _CHANCE) < _LEAST_EVIDENCE:
        return 0.0
    overlapping = (
        np.count_nonzero((times >= 0) & (times < length))
        for times, length in ((one.times - shift, other.length), (other.times + shift, one.length))
    )
    return len(agreeing) / min(overlapping)
