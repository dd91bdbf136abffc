"""Turns the exported file's input into the waveform that a front-end gets, as audio/clean.py does."""

import math

import ndonnx as ndx
from ndonnx import Array

from covidnet.audio.clean import masking_noise
from covidnet.audio.decode import SILENT_BELOW
from covidnet.config import AudioConfig
from covidnet.onnx_graph.arrays import (
    excerpt,
    floats,
    kept,
    length,
    rows,
    running_sum,
)
from covidnet.onnx_graph.resampling import Rate, at_rate


def centred(waveform: Array, rate: Rate) -> tuple[Array, Array]:
    """Returns at least one sample, all finite and with no DC offset, and whether `predict` would accept them."""
    samples = excerpt(waveform, 0, ndx.maximum(length(waveform), 1))
    is_finite = ndx.abs(samples) < math.inf
    samples = ndx.where(is_finite, samples, 0.0)
    samples = samples - ndx.mean(samples.astype(ndx.float64)).astype(ndx.float32)
    return samples, ndx.all(is_finite) & (ndx.max(ndx.abs(samples)) >= SILENT_BELOW) & rate.is_allowed


def cleaned(samples: Array, rate: Rate, config: AudioConfig, is_cut_to_coughs: bool = False) -> Array:
    samples = at_rate(samples, rate, config.rate)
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
