"""What all descriptors share."""

from collections.abc import Sequence

import numpy as np


class Descriptor:
    """The base of all descriptors, which sum up a whole recording as one vector of named values.

    Such vectors suit classifiers like an SVM or a random forest. To write your own, subclass this,
    set `names` and define `describe`. The base takes no arguments; a subclass that a config names
    must accept `sample_rate`. If it sets `may_be_missing`, it may give NaN for what cannot be
    measured, which each fold fills with the median of its training recordings.

    Returns:
        A call on one mono waveform [samples] gives a float32 array [dim], with a value for each of
        `names`.

    Examples:
        >>> import numpy as np
        >>> class Extremes(Descriptor):
        ...     names = ["lowest", "highest"]
        ...     def describe(self, waveform):
        ...         return np.array([waveform.min(), waveform.max()])
        >>> Extremes()(np.array([0.0, 0.5, -0.25])).tolist()
        [-0.25, 0.5]
    """

    names: list[str]
    may_be_missing = False

    @property
    def dim(self) -> int:
        return len(self.names)

    def __call__(self, waveform: np.ndarray) -> np.ndarray:
        """Returns a float32 value for each of `names`, from one mono waveform."""
        if np.ndim(waveform) != 1 or not len(waveform):
            raise ValueError(f"Expected one mono waveform of shape [samples], found {list(np.shape(waveform))}.")
        return self.describe(np.asarray(waveform, np.float32)).astype(np.float32)

    def describe(self, waveform: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class Joined(Descriptor):
    """Several descriptors side by side, as one longer vector.

    Args:
        parts: The descriptors. In a config, each is a mapping with its `name` and its arguments.

    Returns:
        A call on one mono waveform [samples] gives a float32 array with each part's values in turn.

    Examples:
        >>> from covidnet.descriptors import Handcrafted, Recurrence
        >>> Joined([Handcrafted(), Recurrence()]).dim
        492
    """

    def __init__(self, parts: Sequence[Descriptor]) -> None:
        self.parts = parts
        self.names = []
        for part in parts:
            self.names += part.names
        self.fingerprint = "".join(getattr(part, "fingerprint", "") for part in parts) or None

    def describe(self, waveform: np.ndarray) -> np.ndarray:
        return np.concatenate([part(waveform) for part in self.parts])


class TableColumns(Descriptor):
    """The columns of a table of ready-made features, which `data.features` names. It takes no arguments and no sound.

    Returns:
        Each row is a vector as it stands, with NaN for a blank.

    Examples:
        >>> TableColumns().named(["jitter", "shimmer"]).dim
        2
    """

    may_be_missing = True

    def named(self, names: Sequence[str]) -> "TableColumns":
        self.names = list(names)
        return self


def padded(waveform: np.ndarray, min_samples: int) -> np.ndarray:
    return np.pad(waveform, (0, max(min_samples - len(waveform), 0)))


def summarise(series: np.ndarray, statistics: Sequence[str]) -> np.ndarray:
    """Returns the statistics of each row of [rows, frames]: first those of the first row, and so on."""
    series = series.astype(np.float64)
    low, q1, median, q3, high = np.quantile(series, [0, 0.25, 0.5, 0.75, 1], axis=1)
    mean, variance = series.mean(1), series.var(1)
    # A constant series has no shape, and is given a skew and a kurtosis of 0.
    varies = variance > 1e-12 * mean**2 + 1e-30
    standardised = (series - mean[:, None]) / np.sqrt(np.where(varies, variance, np.inf))[:, None]
    squares = standardised * standardised
    by_name = {
        "min": low,
        "q1": q1,
        "median": median,
        "q3": q3,
        "max": high,
        "iqr": q3 - q1,
        "mean": mean,
        "var": variance,
        "std": np.sqrt(variance),
        "rms": np.sqrt(variance + mean**2),
        "skew": (squares * standardised).mean(1),
        "kurtosis": (squares * squares).mean(1) - np.where(varies, 3, 0),
    }
    return np.stack([by_name[name] for name in statistics], 1).ravel()
