"""The rules of stats/fusion_rules.py, for members that are all present."""

from typing import Any

import ndonnx as ndx
import numpy as np
from ndonnx import Array

from covidnet.onnx_graph.arrays import floats, sigmoid
from covidnet.stats.fusion_rules import LEAST_SCORE, Rule, rank_curve
from covidnet.targets import SampleTarget


def fused(target: SampleTarget, stored: dict[str, Any], scores: Array) -> Array:
    """Fuses scores [outputs, members] to [outputs]."""
    outputs = ndx.stack([_by_rule(rule, scores[row, :]) for row, rule in enumerate(target.fusion_rules(stored))])
    return (outputs + LEAST_SCORE) / ndx.sum(outputs + LEAST_SCORE) if target.scores_add_up_to_one else outputs


def _by_rule(rule: Rule, scores: Array) -> Array:
    if rule.method == "unanimous":
        return ndx.min(scores)
    if rule.method == "linear":
        return ndx.sum(scores * floats(rule.weights)) + rule.bias
    precise = ndx.clip(scores.astype(ndx.float64), 1e-6, 1 - 1e-6)
    logits = ndx.log(precise / (1 - precise)).astype(ndx.float32)
    if rule.method == "stacking":
        return sigmoid(ndx.sum((logits - floats(rule.centres)) * floats(rule.weights)) + rule.bias)
    weights = floats(np.divide(rule.weights, sum(rule.weights)) if any(rule.weights) else 1 / len(rule.weights))
    if rule.method == "logit":
        return sigmoid(ndx.sum(logits * weights))
    if rule.method == "adaptive":
        return sigmoid(ndx.sum(ndx.log((scores + 1e-3) / (1 - scores + 1e-3)) * weights))
    if rule.method == "rank":
        scores = ndx.stack([_interpolated(scores[row], *rank_curve(knots)) for row, knots in enumerate(rule.knots)])
    return ndx.sum(scores * weights)


def _interpolated(value: Array, levels: np.ndarray, ranks: np.ndarray) -> Array:
    shares = ndx.clip((value.astype(ndx.float64) - levels[:-1]) / np.diff(levels), 0.0, 1.0)
    return ndx.sum(shares * np.diff(ranks)).astype(ndx.float32)
