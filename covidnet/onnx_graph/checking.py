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
    floats,
    floor_div,
    framed,
    kept,
    length,
    log10,
    matmul,
    power_spectra,
    reshaped,
    rows,
    running_max,
    sigmoid,
    squared,
)


def cough_frames(samples: Array, rate: int, finder: CoughFinder) -> Array:
    """Tells for each frame whether it lies in a cough."""
    powers = matmul(_spectra(samples, rate), floats(bands.filter_bank(rate)))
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


def only_coughs(samples: Array, rate: int, is_cough: Array) -> Array:
    return kept(samples, rows(is_cough, floor_div(ndx.arange(length(samples)), bands.hop_at(rate))))


def faults(samples: Array, rate: int, distribution: TrainingDistribution) -> list[Array]:
    """Tells whether each of the check's reasons applies, except the first, `no cough`."""
    spectra = _spectra(samples / ndx.maximum(ndx.max(ndx.abs(samples)), 1e-30), rate)
    spectrum = ndx.sum(spectra, axis=0)
    hertz = floats(np.fft.rfftfreq(bands.fft_size(rate), 1 / rate))
    bandwidth = ndx.minimum(
        ndx.max(ndx.where(spectrum >= traits.DEPTH * ndx.max(spectrum), hertz, 0.0)), distribution.rate / 2
    )
    powers = matmul(spectra, floats(bands.filter_bank(rate)[:, : traits.band_count(distribution.rate)])) + 1e-20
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
    seconds = length(samples).astype(ndx.float32) / rate
    return [
        seconds < distribution.seconds[0],
        seconds > distribution.seconds[1],
        bandwidth < distribution.bandwidth[0],
        bandwidth > distribution.bandwidth[1],
        distance > (np.inf if distribution.farthest is None else distribution.farthest),
    ]


def _spectra(samples: Array, rate: int) -> Array:
    hop = bands.hop_at(rate)
    frames = framed(samples, -(hop // 2), ceil_div(length(samples), hop), 2 * hop, hop)
    return power_spectra(frames * floats(bands.window_at(rate)), bands.fft_size(rate))
