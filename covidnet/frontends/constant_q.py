"""Front-ends on the constant-Q transform: its magnitudes, a linear filter bank, and cepstra."""

import math
from typing import ClassVar, Literal

import numpy as np
from scipy.fft import idct
from torch import Tensor

from covidnet.frontends.base import Frontend, constant, require, to_samples
from covidnet.frontends.blocks import join_in_time
from covidnet.frontends.nnaudio_cqt import NnAudioTransform, nearest_hop
from covidnet.frontends.spectra import Top, frequency_range, highest_frequency, triangles
from covidnet.frontends.spectral_cqt import SpectralTransform

Backend = Literal["spectral", "nnaudio"]

GAMMA = 228.7
BIN_FLOOR = 1e-12
"""Added to a bin's power before the log: about the power of 16-bit rounding in the widest bin."""
BAND_FLOOR = 1e-9
"""Added to the power of a band, which sums some hundred Hz of bins."""


def _bin_centres(sample_rate: int, bins_per_octave: int, f_min: float | None, f_max: Top) -> np.ndarray:
    low, high = frequency_range(sample_rate / 2**10 if f_min is None else f_min, f_max, sample_rate)
    require(low > 0 and bins_per_octave >= 1, "f_min and bins_per_octave must be above 0.")
    # The bin just under f_max is left out, as in the toolbox: its window would reach past it.
    count = math.floor(bins_per_octave * math.log2(high / low) + 1e-9) - 1
    require(count >= 4, f"{low:g} to {high:g} Hz holds too few bins. Widen it or raise bins_per_octave.")
    return low * 2 ** (np.arange(count) / bins_per_octave)


class _ConstantQ(Frontend):
    config_defaults: ClassVar = {"f_max": "auto"}

    def __init__(
        self,
        sample_rate: int,
        static_dim: int | None,
        deltas: int,
        hop: int | None,
        bins_per_octave: int,
        f_min: float | None,
        f_max: Top,
        gamma: float,
        backend: Backend,
        trainable: bool,
    ) -> None:
        require(backend in ("spectral", "nnaudio"), f"backend is 'spectral' or 'nnaudio', found {backend!r}.")
        require(backend == "nnaudio" or not trainable, "Only backend 'nnaudio' has kernels to train.")
        require(gamma >= 0, f"gamma is in Hz and at least 0, found {gamma}.")
        centres = _bin_centres(sample_rate, bins_per_octave, f_min, f_max)
        if backend == "nnaudio" and hop is None:
            hop = nearest_hop(to_samples(0.010, sample_rate), math.ceil(len(centres) / bins_per_octave))
        super().__init__(sample_rate, len(centres) if static_dim is None else static_dim, deltas, hop)
        self.frequencies = centres
        self.transform = (
            NnAudioTransform(sample_rate, self.hop, centres, bins_per_octave, trainable)
            if backend == "nnaudio"
            else SpectralTransform(sample_rate, self.hop, centres, bins_per_octave, gamma)
        )

    def size_class(self, samples: int) -> int:
        return self.transform.size_class(samples)

    def analyse(self, waveforms: Tensor) -> Tensor:
        blocks = map(self.from_power, self.transform(waveforms))
        return join_in_time(blocks, self.count_frames(waveforms.shape[1]))

    def from_power(self, power: Tensor) -> Tensor:
        """Turns a block's power [clips, frames, bins], which it may overwrite, into its static values."""
        # The tiny term keeps the root's gradient finite on silence.
        return power.add_(1e-24).sqrt()


class CQT(_ConstantQ):
    """The constant-Q transform: a spectrogram whose bins are spaced like musical notes.

    It shows fine detail in frequency for low sounds, and fine detail in time for high ones. The
    values are magnitudes: a sine at a bin's centre gives its amplitude. By default there are 863
    bins over nine octaves; the attribute `frequencies` holds their centres in Hz.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        bins_per_octave: The number of frequency bins in each octave.
        f_min: The centre of the lowest bin, in Hz. None means `sample_rate / 1024`, nine octaves
            below half the sample rate.
        f_max: The top of the frequency range, in Hz. None means half the sample rate. `auto`, which is
            a config's default, means nine tenths of that, below the edge of a resampler's filter.
        gamma: Widens the low bins, as the CQCC authors' code does: a bin's width is proportional to
            its frequency plus `gamma`, in Hz. 0 gives a strictly constant Q.
        hop: Samples from one frame to the next. None means 10 ms.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, bins * (deltas + 1)] and each clip's frame count
        [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> features, frames = CQT()(torch.zeros(1, 44100))
        >>> features.shape
        torch.Size([1, 101, 863])
    """

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        bins_per_octave: int = 96,
        f_min: float | None = None,
        f_max: Top = None,
        gamma: float = GAMMA,
        hop: int | None = None,
        deltas: int = 0,
    ) -> None:
        super().__init__(sample_rate, None, deltas, hop, bins_per_octave, f_min, f_max, gamma, "spectral", False)


class NnAudioCQT(_ConstantQ):
    """Constant-Q magnitudes from nnAudio's time-domain kernels, which can be trained.

    It has the bins of `CQT`, but is strictly constant-Q: each bin's width is proportional to its
    frequency. So its values are near those of `CQT`, and not the same.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        bins_per_octave: The number of frequency bins in each octave.
        f_min: The centre of the lowest bin, in Hz. None means `sample_rate / 1024`, nine octaves
            below half the sample rate.
        f_max: The top of the frequency range, in Hz. None means half the sample rate. `auto`, which is
            a config's default, means nine tenths of that, below the edge of a resampler's filter.
        trainable: Whether the kernels are learned with the model.
        hop: Samples from one frame to the next; a multiple of `2 ** (octaves - 1)`. None means the
            one nearest to 10 ms, which is 512 at 44.1 kHz over nine octaves.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, bins * (deltas + 1)] and each clip's frame count
        [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> features, frames = NnAudioCQT(trainable=True)(torch.zeros(1, 44100))
        >>> features.shape
        torch.Size([1, 87, 863])
    """

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        bins_per_octave: int = 96,
        f_min: float | None = None,
        f_max: Top = None,
        trainable: bool = False,
        hop: int | None = None,
        deltas: int = 0,
    ) -> None:
        super().__init__(sample_rate, None, deltas, hop, bins_per_octave, f_min, f_max, 0, "nnaudio", trainable)


class FBCQT(_ConstantQ):
    """Filter-bank CQT: the log of the constant-Q power in bands that are equally spaced in Hz.

    Triangular filters sum the hundreds of bins of `CQT` into a few bands, which are easier to learn
    from.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        n_filters: The number of triangular filters.
        bins_per_octave: The number of frequency bins in each octave.
        f_min: The centre of the lowest bin, in Hz. None means `sample_rate / 1024`, nine octaves
            below half the sample rate.
        f_max: The top of the frequency range, in Hz. None means half the sample rate. `auto`, which is
            a config's default, means nine tenths of that, below the edge of a resampler's filter.
        gamma: Widens the low bins, as the CQCC authors' code does: a bin's width is proportional to
            its frequency plus `gamma`, in Hz. 0 gives a strictly constant Q.
        backend: "spectral" builds on the transform of `CQT`. "nnaudio" builds on that of
            `NnAudioCQT`, and ignores `gamma`.
        trainable: Whether the transform's kernels are learned with the model. It needs the backend
            "nnaudio".
        hop: Samples from one frame to the next. None means 10 ms, or with "nnaudio" the nearest hop
            that `NnAudioCQT` allows.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, n_filters * (deltas + 1)] and each clip's frame count
        [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> features, frames = FBCQT()(torch.zeros(1, 44100))
        >>> features.shape
        torch.Size([1, 101, 189])
    """

    filters: Tensor

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        n_filters: int = 63,
        bins_per_octave: int = 96,
        f_min: float | None = None,
        f_max: Top = None,
        gamma: float = GAMMA,
        backend: Backend = "spectral",
        trainable: bool = False,
        hop: int | None = None,
        deltas: int = 2,
    ) -> None:
        super().__init__(sample_rate, n_filters, deltas, hop, bins_per_octave, f_min, f_max, gamma, backend, trainable)
        edges = np.linspace(self.frequencies[0], highest_frequency(f_max, sample_rate), n_filters + 2)
        spans = np.gradient(self.frequencies)[:, None]
        self.register_buffer("filters", constant(triangles(self.frequencies, edges) * spans), persistent=False)

    def from_power(self, power: Tensor) -> Tensor:
        return (power @ self.filters).add_(BAND_FLOOR).log()


class CQCC(_ConstantQ):
    """Constant-Q cepstral coefficients: a few numbers for the shape of the constant-Q spectrum.

    The log of the power of `CQT` is resampled to a uniform grid of frequencies, and the first
    coefficients of its cosine transform are kept.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        n_coefficients: The number of coefficients to keep, from the 0th on.
        bins_per_octave: The number of frequency bins in each octave.
        f_min: The centre of the lowest bin, in Hz. None means `sample_rate / 1024`, nine octaves
            below half the sample rate.
        f_max: The top of the frequency range, in Hz. None means half the sample rate. `auto`, which is
            a config's default, means nine tenths of that, below the edge of a resampler's filter.
        gamma: Widens the low bins, as the CQCC authors' code does: a bin's width is proportional to
            its frequency plus `gamma`, in Hz. 0 gives a strictly constant Q.
        backend: "spectral" builds on the transform of `CQT`. "nnaudio" builds on that of
            `NnAudioCQT`, and ignores `gamma`.
        trainable: Whether the transform's kernels are learned with the model. It needs the backend
            "nnaudio".
        hop: Samples from one frame to the next. None means 10 ms, or with "nnaudio" the nearest hop
            that `NnAudioCQT` allows.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, n_coefficients * (deltas + 1)] and each clip's frame
        count [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> features, frames = CQCC()(torch.zeros(1, 44100))
        >>> features.shape
        torch.Size([1, 101, 60])
    """

    cepstrum: Tensor

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        n_coefficients: int = 20,
        bins_per_octave: int = 96,
        f_min: float | None = None,
        f_max: Top = None,
        gamma: float = GAMMA,
        backend: Backend = "spectral",
        trainable: bool = False,
        hop: int | None = None,
        deltas: int = 2,
    ) -> None:
        super().__init__(
            sample_rate, n_coefficients, deltas, hop, bins_per_octave, f_min, f_max, gamma, backend, trainable
        )
        # Spline and DCT are both linear, so they are applied as one matrix.
        grid = np.arange(self.frequencies[0], self.frequencies[-1], self.frequencies[0] / 16)
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(self.frequencies, np.eye(len(self.frequencies)))(grid)
        cosines = idct(np.eye(n_coefficients, len(grid)), norm="ortho")
        self.register_buffer("cepstrum", constant((cosines @ spline).T), persistent=False)

    def from_power(self, power: Tensor) -> Tensor:
        return power.add_(BIN_FLOOR).log_() @ self.cepstrum
