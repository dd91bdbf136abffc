"""soxr's resampler within a graph: exactly for two known rates, and very nearly for a rate that is an input."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import ndonnx as ndx
import numpy as np
import soxr
from ndonnx import Array

from covidnet.onnx_graph.arrays import (
    ceil_div,
    either,
    excerpt,
    floats,
    floor_div,
    framed,
    in_pieces,
    length,
    matmul,
    reshaped,
    rows,
)

LOWEST_RATE, HIGHEST_RATE = 4000, 96000

_MIN_BLOCK = 128  # input samples
_FILTER_REACH = 160  # samples at the lower of two rates; both resamplers' responses are shorter
_KERNEL_REACH = 108  # likewise; further out, soxr's response is under float32's rounding
_KNOTS_A_SAMPLE = 40
_COMMON_RATES = (4000, 8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000)
_PHASES_AT_A_TIME = 64


@dataclass(frozen=True)
class Rate:
    """The sample rate of one of the file's inputs."""

    given: Array
    usual: int  # what the file takes it for if it is not given

    @property
    def is_allowed(self) -> Array:
        return (self.given >= LOWEST_RATE) & (self.given <= max(HIGHEST_RATE, self.usual))

    @functools.cached_property
    def hertz(self) -> Array:
        """The rate to compute with, even if the given one is refused."""
        return ndx.where(self.is_allowed, self.given, self.usual)


def at_rate(samples: Array, rate: Rate, new_rate: int) -> Array:
    count = ndx.maximum(floor_div(2 * new_rate * length(samples) + rate.hertz, 2 * rate.hertz), 1)

    def from_the_usual_rate() -> Array:
        return resampled(
            samples, rate.usual, new_rate, lambda impulses: soxr.resample(impulses.T, rate.usual, new_rate).T
        )

    def from_another_rate() -> Array:
        return either(rate.hertz == new_rate, lambda: samples, lambda: _by_kernel(samples, rate.hertz, new_rate, count))

    if rate.usual == new_rate:
        return from_another_rate()[:count]
    return either(rate.hertz == rate.usual, from_the_usual_rate, from_another_rate)[:count]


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


def _by_kernel(samples: Array, rate: Array, new_rate: int, count: Array) -> Array:
    """Resamples with soxr's impulse response. Only the first few samples are not soxr's own.

    The outputs fall among the inputs in a pattern that repeats. So the weights are worked out for one period, a few of
    its phases at a time, and applied to all periods by one product. The result is padded to a whole period.
    """
    divisors = ndx.asarray(np.flatnonzero(new_rate % np.arange(1, new_rate + 1) == 0) + 1)
    common = ndx.max(ndx.where(floor_div(rate, divisors) * divisors == rate, divisors, 1))
    repeats = ceil_div(_PHASES_AT_A_TIME * common, new_rate)
    inputs, outputs = floor_div(rate * repeats, common), floor_div(new_rate * repeats, common)  # of a period
    periods = ceil_div(count, outputs)
    higher_rate = ndx.maximum(rate, new_rate)
    reach = ceil_div(_KERNEL_REACH * higher_rate, new_rate)
    padded = excerpt(samples, -reach, periods * inputs + 2 * reach + 2)
    kernel = _kernel_for(rate, new_rate)
    gain = new_rate / higher_rate.astype(ndx.float32)

    def of_phases(first: Array, phases: Array) -> Array:
        places = floor_div(first * rate, new_rate) + ndx.arange(floor_div(phases * rate, new_rate) + 2 * reach + 2)
        ticks = (first + ndx.arange(phases))[:, None] * rate - (places - reach) * new_rate  # of 1 / (rate new_rate) s
        weights = gain * _interpolated(kernel, ndx.abs(ticks) * _KNOTS_A_SAMPLE, higher_rate)
        return matmul(weights, rows(padded, places[:, None] + ndx.arange(periods) * inputs))

    by_phase = in_pieces(ndx.minimum(outputs, count), _PHASES_AT_A_TIME, of_phases, 1)
    return reshaped(reshaped(by_phase, -1, periods).mT, -1)


def _interpolated(kernel: Array, numerators: Array, denominator: Array) -> Array:
    """Gives a kernel at distances in knots, by cubics. The distances are fractions, since float32 would blur them."""
    knots = floor_div(numerators, denominator)
    rest = (numerators - knots * denominator).astype(ndx.float32) / denominator.astype(ndx.float32)
    knots = ndx.minimum(knots, _KERNEL_REACH * _KNOTS_A_SAMPLE + 1)
    before, left, right, after = (rows(kernel, knots + step) for step in range(4))
    curvature = (before - 2 * left + right) * (2 - rest) + (left - 2 * right + after) * (1 + rest)
    return left + rest * (right - left - (1 - rest) * curvature / 6)


def _kernel_for(rate: Array, new_rate: int) -> Array:
    """Gives soxr's impulse response for this pair of rates; or for a rare rate, that for the nearest common one."""
    rates = [common for common in _COMMON_RATES if common != new_rate]
    nearest = ndx.argmin(ndx.abs(ndx.asarray(np.array(rates)) - rate))
    return rows(floats([_impulse_response(common, new_rate) for common in rates]), nearest)


@functools.cache
def _impulse_response(rate: int, new_rate: int) -> np.ndarray:
    """Gives one side of it at the knots, from the one before its peak on, with zeros after its reach."""
    lower_rate = min(rate, new_rate)
    impulse = np.zeros(2 * rate)
    impulse[rate] = rate / lower_rate
    # Two seconds hold a whole number of samples at any rate, and the response has nothing above half the lower one.
    spectrum = np.fft.rfft(np.fft.ifftshift(soxr.resample(impulse, rate, new_rate)))[: lower_rate + 1]
    knots = 2 * lower_rate * _KNOTS_A_SAMPLE
    response = np.fft.irfft(spectrum, knots) * knots / (2 * new_rate)
    return np.r_[response[1], response[: _KERNEL_REACH * _KNOTS_A_SAMPLE + 1], np.zeros(3)]
