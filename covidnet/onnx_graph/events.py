"""A run of timed events as a whole graph, as inference/event_finder.py and stats/event_decoding.py do it."""

from functools import cached_property

import ndonnx as ndx
import numpy as np
import onnx
import spox.opset.ai.onnx.v21 as op
import torch
from ndonnx import Array

from covidnet.audio.windows import STEP_SECONDS, WINDOW_SECONDS
from covidnet.inference.event_finder import CHECKED_IN_ANY, CHECKED_IN_SHORT, LEAST_WEIGHT, EventFinder
from covidnet.inference.out_of_distribution.distribution import REASONS
from covidnet.nn.event_detector import LONGEST_DISTANCE, MOST_FRAMES_POOLED, EventDetector
from covidnet.onnx_graph import checking, cleaning
from covidnet.onnx_graph.arrays import (
    apply,
    ceil_div,
    excerpt,
    floats,
    floor_div,
    framed,
    in_pieces,
    length,
    reshaped,
    rows,
    running_max,
    sigmoid,
)
from covidnet.onnx_graph.interface import Inputs, constant_outputs
from covidnet.onnx_graph.models import model_input
from covidnet.onnx_graph.resampling import Rate
from covidnet.onnx_graph.run_graph import RunGraph
from covidnet.onnx_graph.torch_graphs import TorchGraph
from covidnet.stats.event_decoding import LEAST_SCORE, MOST_OVERLAP, RIVALS, Decoder, vote_kernel


class EventGraph(RunGraph):
    """Its output `score` has a row for each frame, and `events` one for each event: start, end, label and score."""

    @cached_property
    def finder(self) -> EventFinder:
        return EventFinder(self.model_set, [self.track], "cpu")

    def build(self) -> onnx.ModelProto:
        inputs = Inputs(self.input_names, self.rate)
        rate = inputs.rates[self.track]
        samples, is_sound = cleaning.centred(inputs.waveforms[self.track], rate)
        frames = self._frames(samples, rate)
        labels = len(self.model_set.target.names)
        width = self.finder.detectors[self.track][0].scores_per_label
        by_label = []
        for index, decoder in enumerate(self.finder.decoders(self.track)):
            scores = frames[:, index * width : (index + 1) * width].astype(ndx.float64)
            starts, ends, confidence, is_found = _decoded(scores, decoder, self.finder.grid.frame_seconds)
            columns = ndx.stack([starts, ends, 0 * starts + index, confidence], axis=1).astype(ndx.float32)
            by_label.append(apply(op.compress, columns, is_found & is_sound, axis=0))
        reasons = ndx.stack([~is_sound, *(fault & is_sound for fault in self._faults(samples, rate.hertz))])
        outputs = {
            "score": reshaped(ndx.where(is_sound, frames[:, ::width], np.nan), -1, labels),
            "events": apply(lambda *parts: op.concat(parts, axis=0), *by_label),
            "usable": (~ndx.any(reasons))[None].astype(ndx.int32),
            "reasons": reasons.astype(ndx.int32),
        }
        return inputs.model_with(outputs | constant_outputs(self.model_set, self.modalities))

    def _frames(self, samples: Array, rate: Rate) -> Array:
        """Gives [frames, labels x scores], from each window in turn."""
        (system,) = self.systems
        grid, detectors = self.finder.grid, self.finder.detectors[self.track]
        size, step = WINDOW_SECONDS * rate.hertz, STEP_SECONDS * rate.hertz
        count = 1 + ceil_div(ndx.maximum(length(samples) - size, 0), step)
        graphs: dict[str, TorchGraph] = {}  # the folds' networks may differ in their shapes
        for detector in detectors:
            if (shapes := str(detector.classifier)) not in graphs:
                example = torch.zeros(1, 203, len(detector.mean))
                graphs[shapes] = TorchGraph(detector.classifier, example, {1: torch.export.Dim.DYNAMIC})

        def first_frame(window: Array) -> Array:
            return ndx.floor(window.astype(ndx.float64) * STEP_SECONDS / grid.frame_seconds + 0.5).astype(ndx.int64)

        def of_window(window: Array, _: Array) -> Array:
            start = window * step
            sound = excerpt(samples, start, ndx.minimum(length(samples) - start, size))
            cleaned = cleaning.cleaned(sound, rate, system.config.audio)
            features = model_input(self._frontends[system], cleaned, system.config)[: grid.length, :]
            scores = ndx.stack([_scores(graphs[str(each.classifier)], each, features) for each in detectors])
            weights = scores[..., :1] + LEAST_WEIGHT
            means = [ndx.mean(scores[..., :1], axis=0)]
            if detectors[0].scores_per_label > 1:
                means.append(ndx.sum(weights * scores[..., 1:], axis=0) / ndx.sum(weights, axis=0))
            first = ndx.where(window > 0, ndx.asarray(grid.margin), 0)
            stop = ndx.where(
                window + 1 < count, first_frame(window + 1) - first_frame(window) + grid.margin, grid.length
            )
            return apply(op.slice, ndx.concat(means, axis=2), first[None], stop[None], [0])

        return in_pieces(count, 1, of_window, len(self.model_set.target.names) * detectors[0].scores_per_label)

    def _faults(self, samples: Array, rate: Array) -> list[Array]:
        """Tells whether each of the check's reasons applies to the first window."""
        distribution = self.checker.distributions.get(self.track)
        if distribution is None:
            return [ndx.asarray(False)] * len(REASONS)
        size = WINDOW_SECONDS * rate
        faults = dict(zip(REASONS[1:], checking.faults(samples[:size], rate, distribution), strict=True))
        is_short = length(samples) <= size
        return [
            faults[reason] & (is_short | (reason in CHECKED_IN_ANY))
            if reason in CHECKED_IN_SHORT
            else ndx.asarray(False)
            for reason in REASONS
        ]


def _scores(graph: TorchGraph, detector: EventDetector, features: Array) -> Array:
    """Does what `EventDetector.score_window` does."""
    if detector.config.is_scaled_by_training:
        features = (features - floats(detector.mean)) / floats(detector.scale)
    count = length(features)
    padded_count = ndx.maximum(count, MOST_FRAMES_POOLED)
    padded = apply(op.pad, features, ndx.concat([ndx.asarray([0, 0]), (padded_count - count)[None], ndx.asarray([0])]))
    shape = len(detector.target.names), detector.scores_per_label
    logits = reshaped(graph(reshaped(padded, 1, -1, len(detector.mean)), detector.classifier), -1, *shape)
    logits = rows(logits, floor_div(ndx.arange(count) * length(logits), padded_count))
    if detector.scores_per_label == 1:
        return sigmoid(logits)
    return ndx.concat([sigmoid(logits[..., :1]), ndx.exp(ndx.minimum(logits[..., 1:], LONGEST_DISTANCE))], axis=2)


def _decoded(frames: Array, decoder: Decoder, frame_seconds: float) -> tuple[Array, Array, Array, Array]:
    """Gives the starts, the ends and the scores of one label's candidates, and which of them are events."""
    reach = decoder.reach(frame_seconds)
    if decoder.edge is None:
        starts, ends, scores = _by_votes(frames, reach)
    else:
        starts, ends, scores = _by_edges(frames[:, 0], reach, decoder.edge)
    last = (length(frames) - 1).astype(ndx.float64)
    starts, ends = (_rounded(ndx.minimum(ndx.maximum(times, 0.0), last) * frame_seconds) for times in (starts, ends))
    scores = _rounded(scores)
    return starts, ends, scores, (ends > starts) & (ends - starts >= decoder.shortest) & (scores >= decoder.threshold)


def _by_votes(frames: Array, reach: int) -> tuple[Array, Array, Array]:
    """The candidates begin and end with some whose score is 0, so that there are always enough to compare."""
    count = length(frames)
    places = ndx.arange(count).astype(ndx.float64)
    starts, ends = places - frames[:, 1], places + frames[:, 2]
    middles = ndx.minimum(ndx.maximum(apply(op.round, (starts + ends) / 2).astype(ndx.int64), 0), count - 1)
    weights = frames[:, 0] / ndx.maximum(ends - starts, 1.0)

    def summed(values: Array) -> Array:
        at_middles = apply(op.scatter_elements, 0 * places, middles, values, reduction="add")
        return ndx.sum(framed(at_middles, -reach, count, 2 * reach + 1, 1) * vote_kernel(reach), axis=1)

    votes = summed(weights)
    peaks = (votes >= LEAST_SCORE) & (votes == running_max(votes, 2 * reach + 1))
    divisors = ndx.maximum(votes, LEAST_SCORE)
    starts, ends, scores = (
        apply(op.pad, apply(op.compress, values, peaks, axis=0), [RIVALS, RIVALS])
        for values in (summed(weights * starts) / divisors, summed(weights * ends) / divisors, votes)
    )
    for_each = ndx.arange(length(scores))
    is_kept = scores > 0
    for step in (*range(-RIVALS, 0), *range(1, RIVALS + 1)):
        rivals = ndx.minimum(ndx.maximum(for_each + step, 0), length(scores) - 1)
        rival_starts, rival_ends, rival_scores = (rows(values, rivals) for values in (starts, ends, scores))
        overlaps = ndx.minimum(ends, rival_ends) - ndx.maximum(starts, rival_starts)
        are_one = overlaps > MOST_OVERLAP * ndx.minimum(ends - starts, rival_ends - rival_starts)
        is_kept = is_kept & ~(are_one & (scores < rival_scores if step > 0 else scores <= rival_scores))
    return starts, ends, ndx.minimum(scores, 1.0) * is_kept.astype(ndx.float64)


def _by_edges(probabilities: Array, reach: int, edge: float) -> tuple[Array, Array, Array]:
    count = length(probabilities)
    is_likely = (ndx.mean(framed(probabilities, -reach, count, 2 * reach + 1, 1), axis=1) > edge).astype(ndx.int64)
    changes = apply(op.pad, is_likely, [0, 1]) - apply(op.pad, is_likely, [1, 0])
    firsts, stops = (apply(op.compress, ndx.arange(count + 1), changes == step, axis=0) for step in (1, -1))
    sums = apply(op.pad, ndx.cumulative_sum(probabilities), [1, 0])
    starts, ends = firsts.astype(ndx.float64) - 0.5, stops.astype(ndx.float64) - 0.5
    return starts, ends, (rows(sums, stops) - rows(sums, firsts)) / (ends - starts)


def _rounded(values: Array) -> Array:
    return apply(op.round, values * 1000) / 1000
