"""Array operations that ndonnx lacks. Time is always the first axis."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import ndonnx as ndx
import numpy as np
import spox
import spox.opset.ai.onnx.v21 as op
from ndonnx import Array

OPSET = 21


def apply(operator: Callable[..., Any], *inputs: Any, **attributes: Any) -> Array:
    """Applies an ONNX operator to ndonnx or NumPy arrays."""
    variables = [None if value is None else ndx.asarray(value).unwrap_spox() for value in inputs]
    return ndx.asarray(operator(*variables, **attributes))


def floats(values: Any) -> Array:
    """Makes a float32 constant from an array or a tensor."""
    return ndx.asarray(np.asarray(values.detach() if hasattr(values, "detach") else values, np.float32))


def length(values: Array) -> Array:
    return values.dynamic_shape[0]


def ceil_div(dividend: Array, divisor: Array | int) -> Array:
    """Divides integers that are not negative, and rounds up."""
    return floor_div(dividend + divisor - 1, divisor)


def floor_div(dividend: Array, divisor: Array | int) -> Array:
    """Divides integers that are not negative, and rounds down. `//` allows negative ones, in many more steps."""
    return apply(op.div, dividend, divisor)


def matmul(left: Array, right: Array) -> Array:
    """Multiplies matrices that are not empty. `@` allows empty ones, with many steps that are slow to build."""
    return apply(op.matmul, left, right)


def reshaped(values: Array, *sizes: Array | int) -> Array:
    is_dynamic = any(isinstance(size, Array) for size in sizes)
    return apply(op.reshape, values, _vector(*sizes) if is_dynamic else list(sizes))


def rows(values: Array, indices: Any) -> Array:
    """Returns `values[indices]`, for indices of any shape."""
    return apply(op.gather, values, indices)


def excerpt(samples: Array, start: Array | int, count: Array | int) -> Array:
    """Returns `count` samples from `start`, with zeros past either end. They must not lie wholly outside."""
    first = ndx.maximum(ndx.asarray(start), 0)
    stop = ndx.minimum(ndx.asarray(start + count), length(samples))
    inside = apply(op.slice, samples, _vector(first), _vector(stop), [0])
    padded = apply(op.pad, inside, _vector(first - start, count - (first - start) - length(inside)))
    return reshaped(padded, -1)


def framed(samples: Array, start: Array | int, count: Array, size: int, hop: int) -> Array:
    """Cuts the samples into frames [count, size]. Frame n begins at sample `start + n * hop`."""
    hops = math.ceil(size / hop)
    blocks = reshaped(excerpt(samples, start, (count + (hops - 1)) * hop), -1, hop)
    return reshaped(rows(blocks, ndx.arange(count)[:, None] + np.arange(hops)), -1, hops * hop)[:, :size]


def in_pieces(total: Array, size: Array | int, work: Callable[[Array, Array], Array], width: int) -> Array:
    """Joins the rows that `work(first, count)` gives for each stretch of `size` in `total`."""

    def step(index: spox.Var, condition: spox.Var, done: spox.Var) -> list[spox.Var]:
        first = ndx.asarray(index)[0] * size
        piece = reshaped(work(first, ndx.minimum(total - first, size)), -1, width)
        return [condition, op.concat([done, piece.unwrap_spox()], axis=0)]

    # Its length must be dynamic, or else shape inference would conclude that the loop gives no rows.
    no_rows = apply(op.constant_of_shape, _vector(total * 0, width)).unwrap_spox()
    with warnings.catch_warnings(action="ignore"):  # spox warns that the result has no shape
        (joined,) = op.loop(_vector(ceil_div(total, size)).unwrap_spox(), op.const([True]), [no_rows], body=step)
    return ndx.asarray(op.reshape(joined, op.const([-1, width])))


def either(condition: Array, if_true: Callable[[], Array], if_false: Callable[[], Array]) -> Array:
    """Computes only one of two vectors, where `ndx.where` would compute both."""
    with warnings.catch_warnings(action="ignore"):  # spox warns that the result has no shape
        (chosen,) = op.if_(
            condition.unwrap_spox(),
            then_branch=lambda: [reshaped(if_true(), -1).unwrap_spox()],
            else_branch=lambda: [reshaped(if_false(), -1).unwrap_spox()],
        )
        return ndx.asarray(op.reshape(chosen, op.const([-1])))


def correlation(samples: Array, kernel: Array) -> Array:
    """Returns the product of the kernel with each stretch of the samples. Both may have any length."""
    with warnings.catch_warnings(action="ignore"):  # spox warns that the result has no shape
        products = op.conv(*(reshaped(each, 1, 1, -1).unwrap_spox() for each in (samples, kernel)))
        return ndx.asarray(op.reshape(products, op.const([-1])))


def power_spectra(frames: Array, size: int) -> Array:
    """Returns the power spectra [frames, 1 + size // 2].

    ONNX Runtime's FFT is slow and inexact unless its size is a power of two, so other sizes use matrix products.
    """
    if size & (size - 1):
        cosines, sines = _twiddle_factors(ndx.asarray(np.arange(size))[:, None] * np.arange(1 + size // 2), size)
        return squared(matmul(frames, cosines)) + squared(matmul(frames, sines))
    return fft_power(frames, size)


def fft_power(frames: Array, size: Array | int) -> Array:
    """Does the same for a size that is a power of two, and that need not be known until the graph runs."""
    bins = 1 + size // 2
    parts = apply(op.dft, frames[..., None], size, 1, onesided=1)
    return reshaped(ndx.sum(squared(reshaped(parts, -1, bins, 2)), axis=2), -1, bins)


def fourier(real: Array, imaginary: Array, *factors: Array | int) -> tuple[Array, Array]:
    """Returns the DFT of each row, whose length is the product of the factors.

    This is Cooley and Tukey's algorithm, by matrix products.
    """
    first, *others = map(ndx.asarray, factors)
    steps = ndx.arange(first)
    rest = math.prod(others, start=ndx.asarray(1))
    cosines, sines = _twiddle_factors(steps[:, None] * steps, first)

    def multiply(matrix: Array, values: Array) -> Array:
        return matmul(matrix, reshaped(values, -1, first, rest)) if others else matmul(values, matrix)

    real, imaginary = (
        multiply(cosines, real) + multiply(sines, imaginary),
        multiply(cosines, imaginary) - multiply(sines, real),
    )
    if not others:
        return real, imaginary
    cosines, sines = _twiddle_factors(steps[:, None] * ndx.arange(rest), first * rest)
    rotated = real * cosines + imaginary * sines, imaginary * cosines - real * sines
    parts = fourier(reshaped(rotated[0], -1, rest), reshaped(rotated[1], -1, rest), *others)
    real, imaginary = (reshaped(reshaped(part, -1, first, rest).mT, -1, first * rest) for part in parts)
    return real, imaginary


def squared(values: Array) -> Array:
    return values * values


def log10(values: Array) -> Array:
    return ndx.log(values) / math.log(10)


def sigmoid(values: Array) -> Array:
    return 1 / (1 + ndx.exp(-values))


def running_max(values: Array, size: int) -> Array:
    """Returns the maximum in a window of odd size around each value, with zeros past the ends."""
    return ndx.max(framed(values, -(size // 2), length(values), size, 1), axis=1)


def running_sum(values: Array, before: int, after: int) -> Array:
    """Sums integers in a window from `before` values earlier to `after` values later."""
    totals = ndx.cumulative_sum(excerpt(values, -before - 1, length(values) + (before + after + 1)))
    return totals[before + after + 1 :] - totals[: -before - after - 1]


def kept(values: Array, mask: Array) -> Array:
    """Returns the rows where the mask is true, or all rows if it is true nowhere."""
    return apply(op.compress, values, mask | ~ndx.any(mask), axis=0)


def _twiddle_factors(steps: Array, period: Array | int) -> tuple[Array, Array]:
    """Returns the cosine and the sine of `2 pi steps / period`.

    Whole periods are subtracted first, since float32 would blur a large angle.
    """
    angles = apply(op.mod, steps, period).astype(ndx.float32) * (2 * math.pi / ndx.asarray(period).astype(ndx.float32))
    return ndx.cos(angles), ndx.sin(angles)


def _vector(*numbers: Array | int) -> Array:
    return ndx.concat([ndx.asarray(number)[None] for number in numbers])
