"""The 812 values of Meister et al.: seven statistics of fifteen features."""

from collections.abc import Sequence

import numpy as np

from covidnet.descriptors.base import Descriptor, padded, summarise
from covidnet.descriptors.spectra import Spectra, cached_array, librosa
from covidnet.errors import suggest

STATISTICS = ("min", "max", "mean", "median", "var", "q1", "q3")
CATEGORIES = {
    "time": {"rms": 1, "zero_crossings": 1},
    "spectral": {"bandwidth": 1, "centroid": 1, "contrast": 7, "flatness": 1, "flux": 1, "rolloff": 1},
    "cepstral": {"mfcc": 20, "mfcc_delta": 20, "mfcc_delta2": 20},
    "tonal": {"chroma_cens": 12, "chroma_cqt": 12, "chroma_stft": 12, "tonnetz": 6},
}
"""Each category's features, with their numbers of coefficients."""
FEATURES = CATEGORIES["time"] | CATEGORIES["spectral"] | CATEGORIES["cepstral"] | CATEGORIES["tonal"]

_MIN_RATE = 16000


class SpectralStatistics(Descriptor):
    """The 812 values of Meister et al.: seven statistics over time of fifteen common features.

    The statistics are the minimum, maximum, mean, median, variance and two quartiles. Some features
    have several coefficients, so a value is named `<feature>_<n>_<statistic>`. It needs the
    `classical` extra.

    Args:
        sample_rate: The sample rate of the waveform, in Hz; at least 16000.
        features: The features or categories to keep, as a list or as one string with commas. None
            keeps all. The categories are "time" (rms, zero_crossings), "spectral" (bandwidth,
            centroid, contrast, flatness, flux, rolloff), "cepstral" (mfcc, mfcc_delta, mfcc_delta2)
            and "tonal" (chroma_cens, chroma_cqt, chroma_stft, tonnetz).

    Returns:
        A call on one mono waveform [samples] gives a float32 array [dim], in the order of `names`.

    Examples:
        >>> import numpy as np
        >>> noise = np.random.default_rng(0).normal(size=48000)
        >>> descriptor = SpectralStatistics(features=["time", "centroid"])
        >>> descriptor(noise).shape, descriptor.names[:2]
        ((21,), ['rms_0_min', 'rms_0_max'])
        >>> SpectralStatistics().dim
        812
    """

    sample_rates = (_MIN_RATE, 192000)

    def __init__(self, sample_rate: int = 48000, *, features: str | Sequence[str] | None = None) -> None:
        librosa()
        if sample_rate < _MIN_RATE:
            raise ValueError(f"Its bands need a sample rate of {_MIN_RATE} Hz or more, found {sample_rate}.")
        requested = features.split(",") if isinstance(features, str) else features or list(CATEGORIES)
        wanted: set[str] = set()
        for name in requested:
            if name not in FEATURES and name not in CATEGORIES:
                raise ValueError(f"features: '{name}' is unknown. {suggest(name, [*CATEGORIES, *FEATURES])}")
            wanted.update(CATEGORIES.get(name, [name]))
        self.sample_rate = sample_rate
        self.features = [feature for feature in FEATURES if feature in wanted]
        self.names = []
        for feature in self.features:
            for index in range(FEATURES[feature]):
                self.names += [f"{feature}_{index}_{statistic}" for statistic in STATISTICS]

    def describe(self, waveform: np.ndarray) -> np.ndarray:
        frames = _Frames(padded(waveform, 2048), self.sample_rate)
        return np.concatenate([summarise(np.atleast_2d(frames.feature(name)), STATISTICS) for name in self.features])


class _Frames(Spectra):
    @cached_array
    def constant_q(self) -> np.ndarray:
        """Returns the magnitudes that each of librosa's three constant-Q features would otherwise compute again."""
        tuning = librosa().estimate_tuning(S=self.magnitude, sr=self.rate, bins_per_octave=36)
        return np.abs(librosa().cqt(self.waveform, sr=self.rate, n_bins=7 * 36, bins_per_octave=36, tuning=tuning))

    def bandwidth(self) -> np.ndarray:
        return np.sqrt((self.normalised_magnitude * (self.hertz[:, None] - self.centroid) ** 2).sum(0))

    def feature(self, name: str) -> np.ndarray:
        features = librosa().feature
        rate = self.rate
        return {
            "rms": self.rms,
            "zero_crossings": self.zero_crossings,
            "bandwidth": self.bandwidth,
            "centroid": lambda: self.centroid,
            "contrast": lambda: features.spectral_contrast(S=self.magnitude, sr=rate),
            "flatness": lambda: features.spectral_flatness(S=self.power, power=1),
            "flux": lambda: (np.diff(self.normalised_magnitude) ** 2).sum(0),
            "rolloff": self.rolloff,
            "mfcc": lambda: self.mfcc(20),
            "mfcc_delta": lambda: self.mfcc(20, 1),
            "mfcc_delta2": lambda: self.mfcc(20, 2),
            "chroma_cens": lambda: features.chroma_cens(C=self.constant_q, sr=rate),
            "chroma_cqt": lambda: features.chroma_cqt(C=self.constant_q, sr=rate),
            "chroma_stft": lambda: features.chroma_stft(S=self.power, sr=rate),
            "tonnetz": lambda: features.tonnetz(chroma=self.feature("chroma_cqt")),
        }[name]()
