"""What ndonnx's arrays lack. Time is always the first axis."""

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
    """One of ONNX's own operators, on arrays of either kind."""
    return ndx.asarray(
        operator(*(own if own is None else ndx.asarray(own).unwrap_spox() for own in inputs), **attributes)
    )


def floats(values: Any) -> Array:
    """A constant, from an array or a tensor."""
    return ndx.asarray(np.asarray(values.detach() if hasattr(values, "detach") else values, np.float32))


def length(values: Array) -> Array:
    return values.dynamic_shape[0]


def ceil_div(above: Array, below: Array | int) -> Array:
    """Of whole numbers that are not negative."""
    return floor_div(above + below - 1, below)


def floor_div(above: Array, below: Array | int) -> Array:
    """Likewise. `//` also serves negative ones, in many more steps."""
    return apply(op.div, above, below)


def matmul(left: Array, right: Array) -> Array:
    """Neither may be empty. `@` allows for that, with many steps that are slow to build."""
    return apply(op.matmul, left, right)


def reshaped(values: Array, *sizes: Array | int) -> Array:
    return apply(op.reshape, values, _vector(*sizes) if any(isinstance(own, Array) for own in sizes) else list(sizes))


def rows(values: Array, places: Any) -> Array:
    """`values[places]`, for places of any shape."""
    return apply(op.gather, values, places)


def excerpt(samples: Array, start: Array | int, count: Array | int) -> Array:
    """With silence where it reaches past either end. It must not lie wholly outside."""
    first, stop = ndx.maximum(ndx.asarray(start), 0), ndx.minimum(ndx.asarray(start + count), length(samples))
    inside = apply(op.slice, samples, _vector(first), _vector(stop), [0])
    padded = apply(op.pad, inside, _vector(first - start, count - (first - start) - length(inside)))
    return reshaped(padded, -1)


def framed(samples: Array, start: Array | int, count: Array, size: int, hop: int) -> Array:
    """[count, size]. Frame n begins at sample `start + n * hop`."""
    hops = math.ceil(size / hop)
    blocks = reshaped(excerpt(samples, start, (count + (hops - 1)) * hop), -1, hop)
    return reshaped(rows(blocks, ndx.arange(count)[:, None] + np.arange(hops)), -1, hops * hop)[:, :size]


def in_pieces(total: Array, size: Array | int, work: Callable[[Array, Array], Array], width: int) -> Array:
    """Joins the rows that `work(first, count)` gives for each stretch of `size` in `total`."""

    def step(index: spox.Var, going: spox.Var, done: spox.Var) -> list[spox.Var]:
        first = ndx.asarray(index)[0] * size
        own = reshaped(work(first, ndx.minimum(total - first, size)), -1, width)
        return [going, op.concat([done, own.unwrap_spox()], axis=0)]

    # Of a length that is not known beforehand, or else the loop would be taken to give no rows.
    nothing = apply(op.constant_of_shape, _vector(total * 0, width)).unwrap_spox()
    with warnings.catch_warnings(action="ignore"):  # that the result has no shape
        (joined,) = op.loop(_vector(ceil_div(total, size)).unwrap_spox(), op.const([True]), [nothing], body=step)
    return ndx.asarray(op.reshape(joined, op.const([-1, width])))


def power_spectra(frames: Array, size: int) -> Array:
    """[frames, 1 + size // 2]. ONNX Runtime's FFT is slow and coarse unless its size is a power of two."""
    if size & (size - 1):
        cosines, sines = _turns(ndx.asarray(np.arange(size))[:, None] * np.arange(1 + size // 2), size)
        return squared(matmul(frames, cosines)) + squared(matmul(frames, sines))
    parts = apply(op.dft, frames[..., None], size, 1, onesided=1)
    return reshaped(ndx.sum(squared(reshaped(parts, -1, 1 + size // 2, 2)), axis=2), -1, 1 + size // 2)


def fourier(real: Array, imaginary: Array, *factors: Array | int) -> tuple[Array, Array]:
    """The DFT of each row, whose length is the product of the factors: Cooley and Tukey's, by matrix products."""
    first, *others = map(ndx.asarray, factors)
    steps, rest = ndx.arange(first), math.prod(others, start=ndx.asarray(1))
    cosines, sines = _turns(steps[:, None] * steps, first)

    def times(matrix: Array, values: Array) -> Array:
        return matmul(matrix, reshaped(values, -1, first, rest)) if others else matmul(values, matrix)

    real, imaginary = times(cosines, real) + times(sines, imaginary), times(cosines, imaginary) - times(sines, real)
    if not others:
        return real, imaginary
    cosines, sines = _turns(steps[:, None] * ndx.arange(rest), first * rest)
    turned = real * cosines + imaginary * sines, imaginary * cosines - real * sines
    parts = fourier(reshaped(turned[0], -1, rest), reshaped(turned[1], -1, rest), *others)
    real, imaginary = (reshaped(reshaped(own, -1, first, rest).mT, -1, first * rest) for own in parts)
    return real, imaginary


def squared(values: Array) -> Array:
    return values * values


def log10(values: Array) -> Array:
    return ndx.log(values) / math.log(10)


def sigmoid(values: Array) -> Array:
    return 1 / (1 + ndx.exp(-values))


def running_max(values: Array, size: int) -> Array:
    """Over an odd number of places around each, with zeros past the ends."""
    return ndx.max(framed(values, -(size // 2), length(values), size, 1), axis=1)


def running_sum(values: Array, before: int, after: int) -> Array:
    """Of whole numbers."""
    totals = ndx.cumulative_sum(excerpt(values, -before - 1, length(values) + (before + after + 1)))
    return totals[before + after + 1 :] - totals[: -before - after - 1]


def kept(values: Array, mask: Array) -> Array:
    """The rows for which the mask holds; or all, if it holds for none."""
    return apply(op.compress, values, mask | ~ndx.any(mask), axis=0)


def _turns(steps: Array, whole: Array | int) -> tuple[Array, Array]:
    """Whole turns are taken off first, since float32 would blur a large angle."""
    angles = apply(op.mod, steps, whole).astype(ndx.float32) * (2 * math.pi / ndx.asarray(whole).astype(ndx.float32))
    return ndx.cos(angles), ndx.sin(angles)


def _vector(*numbers: Array | int) -> Array:
    return ndx.concat([ndx.asarray(own)[None] for own in numbers])
