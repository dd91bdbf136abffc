"""The cough finder and the out-of-distribution check, as audio/cough_finder and inference/ do them."""

import ndonnx as ndx
import numpy as np
import spox.opset.ai.onnx.v21 as op
from ndonnx import Array

from covidnet.audio import bands, cough_finder
from covidnet.audio.cough_finder import CoughFinder, network
from covidnet.inference.out_of_distribution import traits
from covidnet.inference.out_of_distribution.distribution import TrainingDistribution
from covidnet.onnx_graph.arrays import (
    apply,
    ceil_div,
    excerpt,
    fft_power,
    floats,
    floor_div,
    framed,
    kept,
    length,
    log10,
    matmul,
    reshaped,
    rows,
    running_max,
    sigmoid,
    squared,
)

_MOST_DOUBLINGS = 16  # of an FFT's size


def cough_frames(samples: Array, rate: Array, finder: CoughFinder) -> Array:
    """Tells for each frame whether it lies in a cough."""
    spectra, hertz = _spectra(samples, rate)
    powers = matmul(spectra, _filter_bank(hertz))
    strongest = running_max(ndx.max(powers, axis=1), network.LEVEL_FRAMES)[:, None]
    features = log10(powers / (network.RELATIVE_FLOOR * (strongest + network.SILENCE)) + 1) / 3
    values = apply(op.pad, features, [network.REACH, 0, network.REACH, 0])[None, None, ...]
    for index, layer in enumerate(network.LAYERS):
        kernel, bias = finder.weights[f"{index}.weight"], finder.weights[f"{index}.bias"]
        edge = int(layer.bands == 3)
        output = apply(op.conv, values, kernel, bias, dilations=(layer.dilation, 1), pads=(0, edge) * 2, strides=(1, 2))
        output = output if layer is network.LAYERS[-1] else apply(op.relu, output)
        values = output + values[:, :, layer.dilation : -layer.dilation, :] if layer.is_residual else output
    chances = sigmoid(values[0, 0, :, 0])
    size = cough_finder.SURE_FRAMES
    sureness = ndx.mean(framed(chances, -(size // 2), length(chances), size, 1), axis=1)
    is_likely = (chances > cough_finder.LIKELY) & (running_max(sureness, cough_finder.NEAR_FRAMES) > cough_finder.SURE)
    size = cough_finder.SHORTEST_FRAMES
    rows_around = framed(is_likely.astype(ndx.float32), -(size // 2), length(chances), size, 1)
    return running_max(ndx.min(rows_around, axis=1), size) > 0


def only_coughs(samples: Array, rate: Array, is_cough: Array) -> Array:
    return kept(samples, rows(is_cough, floor_div(ndx.arange(length(samples)), _hop_at(rate))))


def faults(samples: Array, rate: Array, distribution: TrainingDistribution) -> list[Array]:
    """Tells whether each of the check's reasons applies, except the first, `no cough`."""
    spectra, hertz = _spectra(samples / ndx.maximum(ndx.max(ndx.abs(samples)), 1e-30), rate)
    spectrum = ndx.sum(spectra, axis=0)
    bandwidth = ndx.minimum(
        ndx.max(ndx.where(spectrum >= traits.DEPTH * ndx.max(spectrum), hertz, 0.0)), distribution.rate / 2
    )
    powers = matmul(spectra, _filter_bank(hertz, traits.band_count(distribution.rate))) + 1e-20
    groups = ndx.sum(reshaped(ndx.sum(powers, axis=0), -1, traits.BANDS_A_GROUP), axis=1)
    levels = ndx.sum(powers, axis=1)
    envelope = log10(levels / ndx.max(levels) + traits.ENVELOPE_DEPTH)
    logs = log10(powers / ndx.max(powers) + traits.DEPTH)
    previous_frames = ndx.maximum(ndx.arange(length(levels)) - 1, 0)
    weights = ndx.sqrt(levels) / ndx.sum(ndx.sqrt(levels))
    others = (
        ndx.mean(envelope),
        ndx.std(envelope),
        ndx.sum(weights * ndx.abs(envelope - rows(envelope, previous_frames))),
        ndx.sum(weights * ndx.mean(ndx.abs(logs - rows(logs, previous_frames)), axis=1)),
        ndx.sum(weights * ndx.mean(ndx.abs(logs[:, 1:] - logs[:, :-1]), axis=1)),
    )
    shape = ndx.concat([log10(groups / ndx.sum(groups) + traits.DEPTH), ndx.stack(others)])
    distance = ndx.sqrt(
        ndx.sum(squared(matmul((shape - floats(distribution.mean))[None, :], floats(distribution.whitening))))
    )
    seconds = length(samples).astype(ndx.float32) / rate.astype(ndx.float32)
    return [
        seconds < distribution.seconds[0],
        seconds > distribution.seconds[1],
        bandwidth < distribution.bandwidth[0],
        bandwidth > distribution.bandwidth[1],
        distance > (np.inf if distribution.farthest is None else distribution.farthest),
    ]


def _hop_at(rate: Array) -> Array:
    return floor_div(rate * round(1000 * bands.FRAME_SECONDS) + 500, 1000)


def _spectra(samples: Array, rate: Array) -> tuple[Array, Array]:
    """Gives the power spectra of audio/bands.py, and their bins' frequencies."""
    hop = _hop_at(rate)
    sizes = ndx.asarray(2 ** np.arange(_MOST_DOUBLINGS))
    size = 2 * ndx.max(ndx.where(sizes < 2 * hop, sizes, 1))
    blocks = reshaped(excerpt(samples, -floor_div(hop, 2), (ceil_div(length(samples), hop) + 1) * hop), -1, hop)
    angles = ndx.arange(1, 2 * hop + 1).astype(ndx.float32) * (2 * np.pi / (2 * hop + 1).astype(ndx.float32))
    window = (0.5 - 0.5 * ndx.cos(angles)) / hop.astype(ndx.float32)
    hertz = (ndx.arange(1 + floor_div(size, 2)) * rate).astype(ndx.float32) / size.astype(ndx.float32)
    return fft_power(ndx.concat([blocks[:-1, :], blocks[1:, :]], axis=1) * window, size), hertz


def _filter_bank(hertz: Array, count: int = bands.BANDS) -> Array:
    low, centre, high = (floats(bands.EDGES[first : first + count]) for first in range(3))
    triangles = ndx.minimum((hertz[:, None] - low) / (centre - low), (high - hertz[:, None]) / (high - centre))
    return reshaped(ndx.maximum(triangles, 0.0) * 2 * hertz[1] / (high - low), -1, count)
