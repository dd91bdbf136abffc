"""Converts arrays and tensors to the sound that a file with the same samples would give."""

import numbers
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from covidnet.audio.channels import channel_to_take
from covidnet.audio.decode import Decoded, Silent, as_mono
from covidnet.errors import CovidnetError

_MAX_CHANNELS = 8
_MIN_RATE, _MAX_RATE = 100, 1_000_000


def is_batch(sounds: Any) -> bool:
    """Tells whether this is a list or a column of recordings or of people, or an array [batch, channels, samples]."""
    if isinstance(sounds, list | tuple):
        return bool(sounds) and not isinstance(sounds[0], numbers.Number)
    is_a_column = getattr(sounds, "ndim", 0) == 1 and sounds.dtype == object and len(sounds) > 0  # a DataFrame's
    return is_a_column or getattr(sounds, "ndim", 0) == 3


def one_for_each(value: Any, count: int, name: str) -> list[Any]:
    """Returns an argument's value for each item of a batch. It may be given once, or as a list."""
    if isinstance(value, Mapping | str) or np.ndim(value) == 0:
        return [value] * count
    if len(value) != count:
        raise CovidnetError(f"Expected one {name}, or one for each of the {count} in the batch, found {len(value)}.")
    return list(value)


def as_sound(
    waveform: Any,
    sample_rate: Any,
    max_seconds: float,
    trained_channels: Collection[int] = (),
    may_be_silent: bool = False,
) -> Decoded:
    """Checks an array of samples and makes it mono, by the channel that the run was trained on if it has one."""
    rate = as_rate(sample_rate)
    channels = as_samples(waveform)
    if not channels.size:
        raise CovidnetError("empty: it has no samples")
    if channels.shape[1] > max_seconds * rate:
        raise CovidnetError(f"longer than the limit of {max_seconds:g} s; give `load` another max_seconds")
    channel = channel_to_take(trained_channels, len(channels))
    try:
        samples = as_mono(channels, channel)
    except Silent:
        if not may_be_silent:
            raise
        samples = np.zeros(channels.shape[1], np.float32)
    return Decoded(samples, rate, len(channels), "array")


def as_rate(given: Any) -> int:
    rate = given.item() if getattr(given, "ndim", None) == 0 else given
    is_number = isinstance(rate, int | float | np.integer | np.floating)
    if not is_number or not _MIN_RATE <= rate <= _MAX_RATE or rate % 1:
        raise CovidnetError(f"expected its sample rate as a whole number of Hz, such as 16000, found {given!r}")
    return int(rate)


def as_samples(waveform: Any) -> np.ndarray:
    """Returns the waveform as float32 [channels, samples].

    soundfile and torchaudio order the axes differently, so the shorter axis is taken for the channels.
    """
    if isinstance(waveform, str | Path | bytes):
        raise CovidnetError(
            "expected an array or a tensor of samples; a file goes to covidnet.predict, or under `path`"
        )
    if is_batch(waveform) and isinstance(waveform, list | tuple) and hasattr(waveform[0], "ndim"):
        raise CovidnetError("a list of arrays, where one is expected. Stack channels; give a batch as a list of dicts")
    if hasattr(waveform, "detach"):  # a tensor
        waveform = waveform.detach().cpu().to_dense()
        waveform = (waveform.float() if waveform.is_floating_point() else waveform).numpy()
    try:
        array = np.asarray(waveform)
    except (ValueError, TypeError, RuntimeError) as error:
        raise CovidnetError(f"not an array of samples ({error})") from error
    if array.dtype.kind not in "fiu":
        raise CovidnetError(f"expected real numbers as samples, found {type(waveform).__name__} of {array.dtype}")
    if not array.size:
        return np.zeros((1, 0), np.float32)
    if array.ndim not in (1, 2) or (array.ndim == 2 and min(array.shape) > _MAX_CHANNELS):
        raise CovidnetError(
            f"expected one channel or up to {_MAX_CHANNELS}, found the shape {list(array.shape)}. "
            "Give a batch as a list of recordings"
        )
    array = np.atleast_2d(array)
    return _as_floats(array.T if len(array) > array.shape[1] else array)


def _as_floats(channels: np.ndarray) -> np.ndarray:
    if channels.dtype.kind == "f":
        with np.errstate(over="ignore"):  # what overflows is refused as infinite
            return channels.astype(np.float32)
    # int32 and int64 are scaled as 16-bit audio, which they often hold. The scale only decides what counts as silence.
    full_scale = 2 ** (8 * min(channels.itemsize, 2) - 1)
    return channels.astype(np.float32) / np.float32(full_scale)
