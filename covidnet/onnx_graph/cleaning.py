"""Turns the exported file's input into the waveform that a front-end gets, as audio/clean.py does."""

import math
from collections.abc import Callable

import ndonnx as ndx
import numpy as np
import soxr
from ndonnx import Array

from covidnet.audio.clean import masking_noise
from covidnet.audio.decode import SILENT_BELOW
from covidnet.config import AudioConfig
from covidnet.onnx_graph.arrays import (
    ceil_div,
    excerpt,
    floats,
    floor_div,
    framed,
    kept,
    length,
    matmul,
    reshaped,
    rows,
    running_sum,
)

_MIN_BLOCK = 128  # input samples
_FILTER_REACH = 160  # samples at the lower of two rates; both resamplers' responses are shorter


def centred(waveform: Array) -> tuple[Array, Array]:
    """Returns at least one sample, all finite and with no DC offset, and whether `predict` would accept them."""
    samples = excerpt(waveform, 0, ndx.maximum(length(waveform), 1))
    is_finite = ndx.abs(samples) < math.inf
    samples = ndx.where(is_finite, samples, 0.0)
    samples = samples - ndx.mean(samples.astype(ndx.float64)).astype(ndx.float32)
    return samples, ndx.all(is_finite) & (ndx.max(ndx.abs(samples)) >= SILENT_BELOW)


def cleaned(samples: Array, rate: int, config: AudioConfig, is_cut_to_coughs: bool = False) -> Array:
    if rate != config.rate:
        count = ndx.maximum(floor_div(2 * config.rate * length(samples) + rate, 2 * rate), 1)
        padded = resampled(samples, rate, config.rate, lambda impulses: soxr.resample(impulses.T, rate, config.rate).T)
        samples = padded[:count]
    peak = ndx.maximum(ndx.max(ndx.abs(samples)), 1e-30)
    if config.silence_below:
        margin = round(config.activity_margin * config.rate)
        loud = (ndx.abs(samples) > config.silence_below * peak).astype(ndx.int64)
        if config.trim == "ends":
            loud_so_far = ndx.cumulative_sum(loud)
            loud = ((loud_so_far > 0) & (loud_so_far - loud < ndx.sum(loud))).astype(ndx.int64)
        samples = kept(samples, running_sum(loud, margin, margin) > 0)
    samples = samples / peak
    if is_cut_to_coughs:
        samples = samples + rows(floats(masking_noise(config.rate)), ndx.arange(length(samples)) % config.rate)
    return samples * peak if config.keep_level else samples


def resampled(samples: Array, rate: int, new_rate: int, resample: Callable[[np.ndarray], np.ndarray]) -> Array:
    """Resamples as `resample` does to each of its rows. The result is padded to a whole block.

    Resampling is linear, so its matrix is found from its responses to impulses.
    """
    period = rate // math.gcd(rate, new_rate)
    block = period * math.ceil(_MIN_BLOCK / period)
    reach = period * math.ceil(_FILTER_REACH * max(rate / new_rate, 1) / period)
    span = block + 2 * reach
    responses = resample(np.eye(span, dtype=np.float32))
    ahead = reach * new_rate // rate
    outputs = block * new_rate // rate
    blocks = framed(samples, -reach, ceil_div(length(samples), block), span, block)
    # soxr's first few samples are not those that it would give after silence.
    first = matmul(reshaped(excerpt(samples, 0, span), 1, span), floats(responses[:, :outputs]))
    others = matmul(blocks, floats(responses[:, ahead : ahead + outputs]))[1:, :]
    return reshaped(ndx.concat([first, others]), -1)
