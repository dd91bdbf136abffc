"""The symbolic recurrence measures of Mouawad et al."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from covidnet.descriptors.base import Descriptor, padded
from covidnet.descriptors.spectra import Spectra, librosa

if TYPE_CHECKING:
    from covidnet.descriptors.oracle import Oracle

MEASURES = [
    "recurrence_rate",
    "correlation_sum",
    "determinism",
    "diagonal_mean",
    "diagonal_max",
    "divergence",
    "diagonal_entropy",
    "ratio",
    "laminarity",
    "trapping_time",
    "vertical_max",
    "vertical_entropy",
    "white_mean",
    "white_max",
    "white_entropy",
]
_SHORTEST_LINE = 2


class Recurrence(Descriptor):
    """Fifteen measures of how a recording repeats itself, after Mouawad et al.

    Each frame is described by 13 MFCCs. A recurrence plot marks the pairs of frames where a stretch
    of sound repeats an earlier one, and the measures describe its points and lines. `plots` gives
    the plots themselves. It needs the `classical` extra.

    Args:
        sample_rate: The sample rate of the waveform, in Hz.
        window: The most frames in one plot; at least 4. Frames are 512 samples apart. A longer
            recording is measured in windows that overlap by at least half, and averaged.

    Returns:
        A call on one mono waveform [samples] gives a float32 array [15], in the order of `names`.

    Examples:
        >>> import numpy as np
        >>> noise = np.random.default_rng(0).normal(size=22050)
        >>> descriptor = Recurrence()
        >>> descriptor(noise).shape, descriptor.names[0]
        ((15,), 'recurrence_rate')
        >>> [plot.shape for plot in descriptor.plots(noise)]
        [(44, 44)]
    """

    def __init__(self, sample_rate: int = 22050, *, window: int = 512) -> None:
        librosa()
        if window < 4:
            raise ValueError(f"window is in frames and at least 4, found {window}.")
        self.sample_rate = sample_rate
        self.window = window
        self.names = MEASURES

    def plots(self, waveform: np.ndarray) -> Iterator[np.ndarray]:
        """Yields each window's recurrence plot, as booleans [frames, frames] for `imshow`."""
        return map(recurrence_plot, self._oracles(waveform))

    def describe(self, waveform: np.ndarray) -> np.ndarray:
        return np.mean([measure_plot(plot) for plot in self.plots(waveform)], 0)

    def _oracles(self, waveform: np.ndarray) -> Iterator["Oracle"]:
        from covidnet.descriptors.oracle import best_oracle

        waveform = padded(waveform, 2048)
        size = self.window * 512 - 1  # the most samples that give `window` frames
        excess = max(len(waveform) - size, 0)
        windows = 1 + math.ceil(excess / (size // 2))
        for start in np.linspace(0, excess, windows).astype(int):
            yield best_oracle(Spectra(waveform[start : start + size], self.sample_rate).mfcc(13).T)


class InformationRate(Recurrence):
    """One value: how well a recording's past predicts its future, by the oracle that `Recurrence` uses.

    It needs the `classical` extra.

    Args:
        sample_rate: The sample rate of the waveform, in Hz.
        window: The most frames that one oracle covers, as for `Recurrence`.
        per_frame: Divides the rate by the number of frames. Otherwise it grows with the recording's length.

    Returns:
        A call on one mono waveform [samples] gives a float32 array [1].

    Examples:
        >>> import numpy as np
        >>> InformationRate()(np.random.default_rng(0).normal(size=22050)).shape
        (1,)
    """

    def __init__(self, sample_rate: int = 22050, *, window: int = 512, per_frame: bool = True) -> None:
        super().__init__(sample_rate, window=window)
        self.per_frame = per_frame
        self.names = ["information_rate"]

    def describe(self, waveform: np.ndarray) -> np.ndarray:
        rate = np.mean([oracle.information_rate / len(oracle.symbols) for oracle in self._oracles(waveform)])
        return np.array([rate if self.per_frame else rate * (1 + len(waveform) // 512)])


def recurrence_plot(oracle: "Oracle") -> np.ndarray:
    """Marks each frame's longest repeated suffix against its earlier occurrence.

    The plot is symmetric, and includes the line of identity.
    """
    plot = np.eye(len(oracle.symbols), dtype=bool)
    for frame, (link, length) in enumerate(zip(oracle.suffix_links, oracle.repeat_lengths, strict=True)):
        back = np.arange(min(length, link))
        plot[frame - back, link - 1 - back] = True
    return plot | plot.T


def measure_plot(plot: np.ndarray) -> np.ndarray:
    """Returns the values of `MEASURES`. Diagonal lines leave out the line of identity; a measure of no lines is 0."""
    size = len(plot)
    points = plot.sum()
    off_identity = plot & ~np.eye(size, dtype=bool)
    # With rows one longer than they are, each diagonal stands in a column.
    sheared = np.pad(np.pad(off_identity, ((0, 0), (0, size))).ravel(), (0, size)).reshape(size, 2 * size + 1)
    diagonal = _line_lengths(sheared)
    vertical = _line_lengths(plot)
    white = _line_lengths(~plot)
    rate = points / size**2
    correlation_sum = off_identity.sum() / max(size * (size - 1), 1)
    determinism = diagonal.sum() / max(off_identity.sum(), 1)
    mean, longest, entropy = _line_statistics(diagonal)
    divergence = 1 / longest if longest else 0
    ratio = determinism / rate
    laminarity = vertical.sum() / points
    measures = [rate, correlation_sum, determinism, mean, longest, divergence, entropy, ratio, laminarity]
    return np.array([*measures, *_line_statistics(vertical), *_line_statistics(white)])


def _line_lengths(marks: np.ndarray) -> np.ndarray:
    """Returns the lengths of the runs of marks down the columns that are long enough to count as lines."""
    edges = np.flatnonzero(np.diff(np.pad(marks.T, ((0, 0), (1, 1))).ravel()))
    lengths = edges[1::2] - edges[::2]
    return lengths[lengths >= _SHORTEST_LINE]


def _line_statistics(lengths: np.ndarray) -> tuple[float, float, float]:
    """Returns the mean, the maximum and the entropy of the lengths."""
    if not len(lengths):
        return 0, 0, 0
    shares = np.unique(lengths, return_counts=True)[1] / len(lengths)
    return lengths.mean(), lengths.max(), abs((shares * np.log(shares)).sum())
