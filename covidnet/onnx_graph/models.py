"""Goes from a recording's features to one model's scores, as nn/detector.py and estimators/fitting.py do."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import ndonnx as ndx
import numpy as np
import spox.opset.ai.onnx.v21 as op
import torch
from ndonnx import Array

from covidnet.config import Config
from covidnet.estimators.fitting import Fitted
from covidnet.estimators.heads import ClassifierForEachLabel, Regressor
from covidnet.features.extraction import LEAST_DEVIATION, LOUDNESS_SECONDS
from covidnet.models.taylor_svm import TaylorSeries, pair_weights
from covidnet.nn.detector import MOST_FRAMES_AT_ONCE, Detector
from covidnet.onnx_graph.arrays import (
    apply,
    ceil_div,
    floats,
    floor_div,
    framed,
    in_pieces,
    kept,
    length,
    matmul,
    rows,
    sigmoid,
    squared,
)
from covidnet.onnx_graph.frontends import features_of
from covidnet.onnx_graph.torch_graphs import TorchGraph
from covidnet.targets import Target

ESTIMATORS = ("lr", "svm", "taylor_svm")

_LINKS: dict[str, Callable[[Array], Array]] = {"sigmoid": sigmoid, "softmax": partial(apply, op.softmax)}
_CHUNKS_AT_A_TIME = 64
_QUANTILES = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}


def model_input(frontend: Any, samples: Array, config: Config) -> Array:
    """Makes a model's input from a cleaned waveform, as features/extraction.py does."""
    frames = features_of(frontend, samples)
    if below := config.audio.drop_frames_below_db:
        size = round(LOUDNESS_SECONDS * config.audio.rate)
        energies = ndx.sum(framed(squared(samples), -(size // 2), length(frames), size, frontend.hop), axis=1)
        frames = kept(frames, energies >= ndx.max(energies) * 10 ** (-below / 10))
    if config.normalise in ("file", "both"):
        centred = frames - ndx.mean(frames, axis=0)
        by_file = centred / ndx.sqrt(ndx.maximum(ndx.mean(squared(centred), axis=0), LEAST_DEVIATION**2))
        frames = ndx.concat([frames, by_file], axis=1) if config.normalise == "both" else by_file
    return ndx.concat([_statistic(frames, name) for name in config.pool])[None, :] if config.pool else frames


def _statistic(frames: Array, name: str) -> Array:
    if name not in _QUANTILES:
        mean = ndx.mean(frames, axis=0)
        return mean if name == "mean" else ndx.sqrt(ndx.mean(squared(frames - mean), axis=0))
    ordered = ndx.sort(frames, axis=0)
    position = _QUANTILES[name] * (length(frames) - 1).astype(ndx.float32)
    low = rows(ordered, ndx.floor(position).astype(ndx.int64))
    high = rows(ordered, ndx.ceil(position).astype(ndx.int64))
    return low + (high - low) * (position - ndx.floor(position))


class Networks:
    """Scores with networks of one architecture, which is traced only once."""

    def __init__(self, example: Detector) -> None:
        self.training = example.config.training
        self.target = example.target
        any_size = torch.export.Dim.DYNAMIC
        dim = len(example.mean)
        if self.training.whole_recordings and not example.config.pool:
            # A recurrent layer is traced a frame at a time; and pooling must not bring the example down to one frame.
            frames = 5 if any(isinstance(module, torch.nn.RNNBase) for module in example.modules()) else 203
            self.graph = TorchGraph(example.classifier, torch.zeros(1, frames, dim), {1: any_size})
        else:
            self.graph = TorchGraph(example.classifier, torch.zeros(3, self.training.chunk_length, dim), {0: any_size})

    def score(self, detector: Detector, frames: Array) -> Array:
        """Gives the mean score of a recording's chunks or pieces."""
        training = self.training
        if detector.config.is_scaled_by_training:
            frames = (frames - floats(detector.mean)) / floats(detector.scale)
        if training.loop_short or not training.whole_recordings:
            steps = ndx.arange(ndx.maximum(length(frames), training.chunk_length))
            frames = rows(frames, apply(op.mod, steps, length(frames)))
        total = length(frames)
        if training.whole_recordings:
            count = ceil_div(total, max(MOST_FRAMES_AT_ONCE, training.chunk_length))
        else:
            count = 1 + floor_div(total - training.chunk_length, training.chunk_stride)

        def of_piece(piece: Array, _: Array) -> Array:
            size, longer = floor_div(total, count), apply(op.mod, total, count)
            start, stop = (index * size + ndx.minimum(index, longer) for index in (piece, piece + 1))
            return self.graph(frames[start:stop, :][None, ...], detector.classifier)

        def of_chunks(first: Array, chunk_count: Array) -> Array:
            starts = ndx.arange(first, first + chunk_count) * training.chunk_stride
            return self.graph(rows(frames, starts[:, None] + np.arange(training.chunk_length)), detector.classifier)

        width = len(self.target.outputs)
        if training.whole_recordings:
            logits = in_pieces(count, 1, of_piece, width)
        else:
            logits = in_pieces(count, _CHUNKS_AT_A_TIME, of_chunks, width)
        if detector.label_scaling is not None:
            return floats(detector.link(torch.zeros(1))) + floats(detector.label_scaling[1]) * ndx.mean(logits, axis=0)
        return ndx.mean(_LINKS[self.target.link_name](logits), axis=0)


def training_vectors_in(model: Fitted) -> int:
    """Counts the training vectors that its graph would hold. A linear SVM's add up to one vector of weights."""
    count = 0
    for estimator in map(_unwrapped, model.head.estimators):
        if isinstance(estimator, TaylorSeries):
            # With an axis for each training vector, those are the only recordings that PCA leaves whole.
            pcas = [step for step in model.steps if hasattr(step, "components_")]
            count += sum(pca.n_samples_ for pca in pcas if pca.n_components_ >= pca.n_samples_ - 1)
        elif not _is_linear(estimator):
            count += len(estimator.support_vectors_)
    return count


def support_vector_bytes(model: Fitted) -> int:
    kernel_svms = [
        svm for svm in map(_unwrapped, model.head.estimators) if getattr(svm, "kernel", "linear") != "linear"
    ]
    return sum(4 * svm.support_vectors_.size for svm in kernel_svms)


def _unwrapped(estimator: Any) -> Any:
    """Gives the estimator itself, where it was fitted to standardised labels."""
    return getattr(estimator, "regressor_", estimator)


def estimator_score(model: Fitted, observations: Array) -> Array:
    """Gives the mean score of the rows."""
    axes = None
    for step in model.steps:
        observations = observations - floats(step.mean_)
        if hasattr(step, "components_"):
            axes = step.components_.T
        else:
            observations = observations / floats(step.scale_)
    head = model.head
    margins = [
        _margins(estimator, observations, axes) + floats(estimator.intercept_)
        for estimator in map(_unwrapped, head.estimators)
    ]
    if isinstance(head, Regressor):
        scaler = head.estimators[0].transformer_
        shift, slope = head.stretch
        at_zero = head.target.from_estimator(shift + slope * scaler.mean_)
        return floats(at_zero) + floats(slope * scaler.scale_) * ndx.mean(margins[0], axis=0)
    if isinstance(head, ClassifierForEachLabel):
        probabilities = sigmoid(ndx.concat(margins, axis=1) * (1 if head.has_steady_scale else 2))
    elif not head.has_steady_scale:
        probabilities = _from_pairs(2 * margins[0], len(head.learned))
    else:
        probabilities = _both_probabilities(margins[0]) if len(head.learned) == 2 else apply(op.softmax, margins[0])
    return matmul(ndx.mean(probabilities, axis=0)[None, :], floats(_output_matrix(head.target, head.learned)))


def _margins(estimator: Any, observations: Array, axes: np.ndarray | None) -> Array:
    """Gives the decision values, without the intercept. `axes` are those of a PCA before the estimator."""
    if _is_linear(estimator):  # the axes may span the training vectors, so they go into the weights
        is_svm = hasattr(estimator, "support_vectors_")
        weights = estimator.support_vectors_.T @ pair_weights(estimator) if is_svm else np.atleast_2d(estimator.coef_).T
        return matmul(observations, floats(weights if axes is None else axes @ weights))
    if axes is not None:
        observations = matmul(observations, floats(axes))
    if not isinstance(estimator, TaylorSeries):
        return matmul(_kernel(estimator, observations), floats(pair_weights(estimator)))
    centred = observations - floats(estimator.mean_)
    damping = ndx.exp(-estimator.gamma * ndx.sum(squared(centred), axis=1, keepdims=True))
    series = matmul(centred, floats(estimator.coef_.T)) + floats(estimator.constant_)
    if len(estimator.axes_):
        along_axes = matmul(centred, floats(estimator.axes_.T))
        by_pair = [ndx.sum(matmul(along_axes, floats(form)) * along_axes, axis=1) for form in estimator.forms_]
        series = series + ndx.stack(by_pair, axis=1)
    return damping * series


def _is_linear(estimator: Any) -> bool:
    return not isinstance(estimator, TaylorSeries) and getattr(estimator, "kernel", "linear") == "linear"


def _output_matrix(target: Target, learned: Sequence[int]) -> np.ndarray:
    """Gives the matrix that maps the classes that were learned to those that have a score."""
    return np.equal.outer(learned, list(target.outputs.values()))


def _both_probabilities(logits: Array) -> Array:
    return ndx.concat([sigmoid(-logits), sigmoid(logits)], axis=1)


def _kernel(svm: Any, observations: Array) -> Array:
    vectors = svm.support_vectors_
    products = matmul(observations, floats(vectors.T))
    if svm.kernel == "rbf":
        distances = ndx.sum(squared(observations), axis=1, keepdims=True) + floats((vectors**2).sum(1)) - 2 * products
        return ndx.exp(-svm.gamma * distances)
    scaled = svm.gamma * products + svm.coef0
    return scaled**svm.degree if svm.kernel == "poly" else ndx.tanh(scaled)


def _from_pairs(logits: Array, count: int) -> Array:
    if count == 2:
        return _both_probabilities(logits)
    pairs = list(itertools.combinations(range(count), 2))
    firsts, seconds = np.eye(count)[np.transpose(pairs)]
    inverse = 1 / (1 + matmul(ndx.exp(-logits), floats(firsts)) + matmul(ndx.exp(logits), floats(seconds)))
    return inverse / ndx.sum(inverse, axis=1, keepdims=True)
