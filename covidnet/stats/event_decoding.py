"""From one label's scores for each frame to its events, by settings that are learned on held-out recordings.

A frame's scores are the probability that it lies in an event; and, from a network that gives them, the frames back to
that event's start and on to its end.
"""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.ndimage import correlate1d, maximum_filter1d, uniform_filter1d

from covidnet.stats.bootstrap import Resamples
from covidnet.stats.event_metrics import counts_by_score, f1, match, outside, step_of
from covidnet.stats.metrics import Array

LEAST_SCORE = 0.03  # of an event that is kept for the curve over all thresholds
MOST_OVERLAP = 0.3  # of the shorter of two events; with more, they are one
RIVALS = 3  # on either side

# As shares of the label's median length. The first is the usual one.
_SMOOTHINGS = (0.25, 0.1, 0.5)
_SHORTEST = (0.0, 0.2, 0.35, 0.5)
_EDGES = (0.3, 0.5, 0.15)
_THRESHOLDS = [step / 100 for step in range(5, 96)]
_DRAWS = 200
_FRAMES_AT_A_TIME, _CONTEXT_FRAMES = 2**14, 2**11


@dataclass(frozen=True)
class Decoder:
    """Turns one label's frames into events. Its lengths are in seconds."""

    smoothing: float  # to either side
    edge: float | None = None  # the probability at which an event begins; None if the frames vote on its times
    shortest: float = 0.0
    threshold: float = 0.35

    def reach(self, frame_seconds: float) -> int:
        """Gives the smoothing in frames. Votes need at least one, since they are rounded to frames."""
        return max(round(self.smoothing / frame_seconds), 1 if self.edge is None else 0)

    def candidates(self, frames: Array, frame_seconds: float) -> Array:
        """Gives the events of any score, as rows of a start, an end and that score."""
        reach = self.reach(frame_seconds)
        events = _by_votes(frames, reach) if self.edge is None else _by_edges(frames[:, 0], reach, self.edge)
        events[:, :2] = events[:, :2].clip(0, len(frames) - 1) * frame_seconds
        events = events.round(3)
        lengths = events[:, 1] - events[:, 0]
        return events[(lengths > 0) & (lengths >= self.shortest)]


def vote_kernel(reach: int) -> Array:
    return 1 - (np.arange(-reach, reach + 1) / (reach + 1)) ** 2


def _by_votes(frames: Array, reach: int) -> Array:
    """Takes a long recording's frames a part at a time, so that memory stays flat."""
    parts = []
    for first in range(0, len(frames), _FRAMES_AT_A_TIME):
        offset = max(first - _CONTEXT_FRAMES, 0)
        events, middles = _count_votes(frames[offset : first + _FRAMES_AT_A_TIME + _CONTEXT_FRAMES], reach)
        is_in_part = (middles + offset >= first) & (middles + offset < first + _FRAMES_AT_A_TIME)
        parts.append(events[is_in_part] + (offset, offset, 0))
    return np.concatenate(parts)


def _count_votes(frames: Array, reach: int) -> tuple[Array, Array]:
    """Lets each frame vote for the middle of its event. Gives the events, and the frames of their middles.

    The votes of an event's frames add up to 1 at best.
    """
    probabilities, to_start, to_end = frames.astype(float).T
    places = np.arange(len(frames))
    starts, ends = places - to_start, places + to_end
    middles = np.round((starts + ends) / 2).astype(int).clip(0, len(frames) - 1)
    weights = probabilities / np.maximum(ends - starts, 1)
    votes, start_sums, end_sums = (
        correlate1d(np.bincount(middles, values, len(frames)), vote_kernel(reach), mode="constant")
        for values in (weights, weights * starts, weights * ends)
    )
    peaks = (votes >= LEAST_SCORE) & (votes == maximum_filter1d(votes, 2 * reach + 1, mode="constant"))
    starts, ends, scores = start_sums[peaks] / votes[peaks], end_sums[peaks] / votes[peaks], votes[peaks]
    is_kept = np.ones(len(scores), bool)
    for step in range(1, RIVALS + 1):
        first, second = slice(-step), slice(step, None)
        overlaps = np.minimum(ends[first], ends[second]) - np.maximum(starts[first], starts[second])
        are_one = overlaps > MOST_OVERLAP * np.minimum((ends - starts)[first], (ends - starts)[second])
        is_kept[first] &= ~(are_one & (scores[first] < scores[second]))
        is_kept[second] &= ~(are_one & (scores[first] >= scores[second]))
    return np.c_[starts, ends, scores.clip(max=1)][is_kept], np.flatnonzero(peaks)[is_kept]


def _by_edges(probabilities: Array, reach: int, edge: float) -> Array:
    """Takes each stretch of likely frames for an event, whose score is their mean."""
    smoothed = uniform_filter1d(probabilities.astype(float), 2 * reach + 1, mode="constant")
    firsts, stops = np.flatnonzero(np.diff(smoothed > edge, prepend=False, append=False)).reshape(-1, 2).T
    sums = np.r_[0, np.cumsum(probabilities, dtype=float)]
    return np.c_[firsts - 0.5, stops - 0.5, (sums[stops] - sums[firsts]) / (stops - firsts)]


@dataclass(frozen=True)
class HeldOut:
    """One label's scores on recordings that the network was not trained on, with each one's truth and subject."""

    frames: Sequence[Array]
    true: Sequence[Array]
    unlabelled: Sequence[Array]
    subjects: Sequence[object]
    frame_seconds: float
    collar: float

    def judged(self, decoder: Decoder) -> tuple[Array, Array, Array]:
        """Gives the candidates in labelled time, whether each is a true event, and the index of its recording."""
        events, hits = [], []
        for frames, true, unlabelled in zip(self.frames, self.true, self.unlabelled, strict=True):
            candidates = decoder.candidates(frames, self.frame_seconds)
            events.append(candidates[outside(candidates, unlabelled)])
            hits.append(match(true, events[-1], self.collar) >= 0)
        return np.concatenate(events), np.concatenate(hits), np.repeat(range(len(hits)), list(map(len, hits)))


def decoders_to_try(median_seconds: float, has_votes: bool) -> Iterator[Decoder]:
    """Yields the usual decoder first."""
    for edge in (None, _EDGES[0]) if has_votes else _EDGES:
        for share in _SMOOTHINGS:
            yield Decoder(round(share * median_seconds / (1 if edge is None else 2), 4), edge)


def learn_decoder(held_out: HeldOut, tried: Sequence[Decoder], median_seconds: float) -> Decoder:
    """Chooses the most usual settings whose F1 is within one standard error of the best, over the subjects.

    The very best would follow the few people who have most of the events.
    """
    subjects = pd.DataFrame({"subject": held_out.subjects, "fold": 0})
    weights = Resamples(subjects, _DRAWS).weights(subjects).astype(float)
    true = list(map(len, held_out.true)) @ weights
    thresholds = sorted(_THRESHOLDS, key=lambda threshold: abs(threshold - Decoder.threshold))
    settings, draws = [], []
    for decoder in tried:
        events, is_hit, recordings = held_out.judged(decoder)
        for share in _SHORTEST:
            shortest = round(share * median_seconds, 4)
            is_long = events[:, 1] - events[:, 0] >= shortest
            hits, found = (
                counts_by_score(events[among, 2], recordings[among], len(subjects)).cumsum(0)[step_of(thresholds)]
                for among in (is_long & is_hit, is_long)
            )
            draws.append(np.nan_to_num(f1(hits @ weights, true, found @ weights)))
            settings += [replace(decoder, shortest=shortest, threshold=threshold) for threshold in thresholds]
    all_draws = np.concatenate(draws)
    shortfalls = all_draws[all_draws[:, 0].argmax()] - all_draws
    chosen = int(np.argmax(shortfalls[:, 0] <= shortfalls[:, 1:].std(1) + 1e-9))
    first = chosen - chosen % len(thresholds)
    alike = [
        threshold
        for threshold, values in zip(thresholds, all_draws[first:], strict=False)
        if np.array_equal(values, all_draws[chosen])
    ]
    if Decoder.threshold in alike:
        return settings[chosen]
    # These thresholds keep the same events, and the most usual one lies right beside a mistake.
    return replace(settings[chosen], threshold=alike[(len(alike) - 1) // 2])


def typical_decoder(decoders: Sequence[Decoder]) -> Decoder:
    """Gives one decoder for the mean of several folds' networks: the medians of those with the commonest `edge`."""
    edge = statistics.mode(decoder.edge for decoder in decoders)
    alike = [(decoder.smoothing, decoder.shortest, decoder.threshold) for decoder in decoders if decoder.edge == edge]
    smoothing, shortest, threshold = np.median(alike, 0).round(4).tolist()
    return Decoder(smoothing, edge, shortest, threshold)
