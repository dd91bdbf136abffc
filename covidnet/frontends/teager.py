"""Cepstra of the Teager energy, and of the amplitude that it implies, in Gabor bands."""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from covidnet.frontends.base import Frontend, require, to_samples, zero_past
from covidnet.frontends.gabor import GaborBank
from covidnet.frontends.spectra import Top, dct_matrix, frequency_range, mel_spaced

ENERGY_FLOOR = 1e-12
AMPLITUDE_FLOOR = 1e-6


def teager_energy(signal: Tensor, scale: float = 1) -> Tensor:
    """Returns `scale` times x[n]^2 - x[n-1] x[n+1] along the last axis, which loses a sample at each end."""
    centre = signal[..., 1:-1]
    squares = centre.square() if scale == 1 else torch.addcmul(signal.new_zeros(()), centre, centre, value=scale)
    return squares.addcmul_(signal[..., :-2], signal[..., 2:], value=-scale)


def instantaneous_amplitude(signal: Tensor, min_sine: float) -> Tensor:
    """Returns 2 Psi(x) / sqrt(Psi(x[n+1] - x[n-1])), which loses two samples at each end.

    For A cos(Wn) the root is 2 A sin^2 W. Either energy can be zero or negative on other signals, so
    Psi(x) is clamped to at least zero, and the implied sin W to at least `min_sine`.
    """
    # Scaled so that neither the bound nor the factor 2 takes another pass over the samples.
    energy = teager_energy(signal[..., 1:-1], 1 / min_sine**2).relu_()
    scale = 1 / (4 * min_sine**4)
    difference_energy = teager_energy(signal[..., 2:] - signal[..., :-2], scale)
    inverse_root = difference_energy.clamp_min_(energy).add_(1e-24 * scale).rsqrt_()
    return energy * inverse_root if energy.requires_grad else energy.mul_(inverse_root)


class _GaborCepstra(Frontend):
    dct: Tensor

    def _make_bank(self, edges: np.ndarray, n_coefficients: int, bandwidth: float | None, window: int | None) -> None:
        require(bandwidth is None or bandwidth >= 1, f"bandwidth is in Hz and at least 1, found {bandwidth}.")
        require(window is None or window >= 1, f"window is in samples and at least 1, found {window}.")
        self.register_buffer("dct", dct_matrix(len(edges) - 2, n_coefficients), persistent=False)
        self.frequencies = edges[1:-1]
        widths = (edges[2:] - edges[:-2]) / 2 if bandwidth is None else np.full(len(edges) - 2, bandwidth)
        window = window or to_samples(0.025, self.sample_rate)
        self.bank = GaborBank(self.sample_rate, self.frequencies, widths, window, self.hop)


class TECC(_GaborCepstra):
    """Teager energy cepstral coefficients: like MFCCs, with another measure of each band's energy.

    Mel-spaced Gabor filters split the sound into bands. The Teager energy,
    `x[n]^2 - x[n-1] x[n+1]`, follows both a band's amplitude and its frequency. Its magnitude is
    averaged over each frame; a log and a cosine transform give the coefficients.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        n_coefficients: The number of coefficients to keep, from the 0th on; at most `n_filters`.
        n_filters: The number of Gabor filters.
        f_min: The bottom of the frequency range, in Hz.
        f_max: The top of the frequency range, in Hz. None means half the sample rate.
        bandwidth: Every filter's width at half power, in Hz. None makes neighbours cross at half
            power.
        pre_emphasis: The factor a in `x[n] - a * x[n-1]`, which first boosts high frequencies. 0
            turns it off.
        window: The number of samples that each frame averages over. None means 25 ms.
        hop: Samples from one frame to the next. None means 10 ms.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, n_coefficients * (deltas + 1)] and each clip's frame
        count [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> features, frames = TECC()(torch.zeros(1, 44100))
        >>> features.shape
        torch.Size([1, 101, 120])
    """

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        n_coefficients: int = 40,
        n_filters: int = 40,
        f_min: float = 10.0,
        f_max: float | None = None,
        bandwidth: float | None = None,
        pre_emphasis: float = 0.0,
        window: int | None = None,
        hop: int | None = None,
        deltas: int = 2,
    ) -> None:
        super().__init__(sample_rate, n_coefficients, deltas, hop)
        self.pre_emphasis = pre_emphasis
        edges = mel_spaced(*frequency_range(f_min, f_max, sample_rate), n_filters + 2)
        self._make_bank(edges, n_coefficients, bandwidth, window)

    def _analyse_batch(self, waveforms: Tensor, samples: list[int], frames: list[int]) -> Tensor:
        energy = self.bank(
            waveforms, samples, lambda signal, _: teager_energy(signal[..., 1:-1]).abs_(), self.pre_emphasis
        )
        return zero_past((energy + ENERGY_FLOOR).log() @ self.dct, frames)


class IACC(_GaborCepstra):
    """Instantaneous amplitude cepstral coefficients: a summary of the amplitude in each band.

    Linearly spaced Gabor filters split the sound into bands, and the Teager energy (see `TECC`)
    gives each band's amplitude at every sample. This is averaged over each frame; a log and a
    cosine transform give the coefficients, from which their mean over the clip is subtracted.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        n_coefficients: The number of coefficients to keep, from the 0th on; at most `n_filters`.
        n_filters: The number of Gabor filters.
        f_min: The bottom of the frequency range, in Hz.
        f_max: The top of the frequency range, in Hz. None means half the sample rate. `auto`, which is
            a config's default, means nine tenths of that, below the edge of a resampler's filter.
        bandwidth: Every filter's width at half power, in Hz. None makes neighbours cross at half
            power.
        pre_emphasis: The factor a in `x[n] - a * x[n-1]`, which first boosts high frequencies. 0
            turns it off.
        window: The number of samples that each frame averages over. None means 25 ms.
        hop: Samples from one frame to the next. None means 10 ms.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, n_coefficients * (deltas + 1)] and each clip's frame
        count [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> features, frames = IACC()(torch.zeros(1, 44100))
        >>> features.shape
        torch.Size([1, 101, 120])
    """

    config_defaults: ClassVar = {"f_max": "auto"}

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        n_coefficients: int = 40,
        n_filters: int = 40,
        f_min: float = 10.0,
        f_max: Top = None,
        bandwidth: float | None = None,
        pre_emphasis: float = 0.97,
        window: int | None = None,
        hop: int | None = None,
        deltas: int = 2,
    ) -> None:
        super().__init__(sample_rate, n_coefficients, deltas, hop)
        self.pre_emphasis = pre_emphasis
        edges = np.linspace(*frequency_range(f_min, f_max, sample_rate), n_filters + 2)
        self._make_bank(edges, n_coefficients, bandwidth, window)
        # An amplitude can be at most ten times what the band's own frequency would imply.
        self.min_sines = (np.sin(2 * np.pi * self.frequencies / sample_rate) / 10).tolist()

    def _analyse_batch(self, waveforms: Tensor, samples: list[int], frames: list[int]) -> Tensor:
        amplitude = self.bank(
            waveforms,
            samples,
            lambda signal, band: instantaneous_amplitude(signal, self.min_sines[band]),
            self.pre_emphasis,
        )
        return (amplitude + AMPLITUDE_FLOOR).log() @ self.dct

    def refine(self, analysed: Tensor, frames: list[int]) -> Tensor:
        counts = torch.tensor(frames, device=analysed.device)[:, None, None]
        return analysed - zero_past(analysed, frames).sum(1, keepdim=True) / counts
