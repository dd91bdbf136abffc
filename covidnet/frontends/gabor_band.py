"""Two ways to compute the signal in one Gabor band from the spectra of segments."""

import math

import numpy as np
import torch
from scipy import fft
from torch import Tensor, nn

from covidnet.frontends.base import constant, device_for_float64

# Below this many radians a sample, Teager energy is too small a difference of large terms for float32.
_FLOAT64_BELOW = 0.1
# A band's reduced rate is at least this many times the offset at which its response has fallen to 1 / e.
_OVERSAMPLING = 11
# With less decimation, interpolating costs more than the shorter FFT saves.
_MIN_DECIMATION = 4
_MAX_DECIMATION = 64
_SAMPLES_AT_A_TIME = 16
# Enough to keep the images as small as float32's rounding, and in float64 far smaller.
_TAPS, _FLOAT64_TAPS = 7, 9


def gabor_band(angle: float, decay: float, n_fft: int, valid: slice) -> nn.Module:
    """Builds the filter exp(-(decay n)^2) cos(angle n), with a gain of 1 at its centre.

    It turns two-sided spectra [segments, n_fft] into the `valid` samples of the band, [segments, samples].
    A low band comes in float64, and so on the CPU if the device has no such type.
    """
    times = np.fft.fftfreq(n_fft, 1 / n_fft)
    carrier = np.exp(1j * angle * times)
    kernel = np.exp(-((decay * times) ** 2)) * carrier
    response = fft.fft(kernel / (kernel.real * carrier.real).sum()).real
    decimation = 2 ** math.floor(math.log2(min(math.pi / (_OVERSAMPLING * decay), _MAX_DECIMATION)))
    if decimation < _MIN_DECIMATION:
        return _WideBand(response, angle, valid)
    return _NarrowBand(response, angle, valid, decimation)


class _WideBand(nn.Module):
    """Filters a band that needs the full sample rate, by an inverse FFT of the whole segment."""

    response: Tensor

    def __init__(self, response: np.ndarray, angle: float, valid: slice) -> None:
        """Takes the frequency response of the complex filter whose real part is the Gabor filter."""
        super().__init__()
        self.valid = valid
        self.needs_float64 = angle < _FLOAT64_BELOW
        bins = np.arange(1 + len(response) // 2)
        of_real_part = (response[bins] + response[-bins]) / 2 / len(response)
        self.register_buffer("response", constant(np.stack((of_real_part, of_real_part), 1)), persistent=False)

    def forward(self, spectra: Tensor) -> Tensor:
        filtered = torch.view_as_real(spectra[:, : len(self.response)]) * self.response
        if self.needs_float64:
            filtered = _in_float64(filtered)
        return torch.fft.irfft(torch.view_as_complex(filtered), norm="forward")[:, self.valid]


class _NarrowBand(nn.Module):
    """Filters a band that fills a small part of the spectrum.

    A short inverse FFT of that part gives every `decimation`-th complex sample.

    A matrix product interpolates these with a Kaiser window, shifted to the band's centre. The spectrum is
    first divided by that window's, so a few taps are enough to agree with the long FFT to rounding.
    """

    response: Tensor
    interpolation: Tensor

    def __init__(self, response: np.ndarray, angle: float, valid: slice, decimation: int) -> None:
        super().__init__()
        self.samples = valid.stop - valid.start
        self.needs_float64 = angle < _FLOAT64_BELOW
        taps = _FLOAT64_TAPS if self.needs_float64 else _TAPS
        n_fft = len(response)
        length = taps * decimation
        # Its main lobe ends where the band's first image begins.
        window = np.kaiser(length, 0.75 * np.pi * taps) * np.exp(1j * angle * np.arange(length))

        # The bins nearest to the centre, in the order into which decimation folds them.
        size = n_fft // decimation
        lowest = round(angle * n_fft / (2 * np.pi)) - size // 2
        bins = (lowest + (np.arange(size) - lowest) % size) % n_fft
        self.stretches = [slice(int(run[0]), int(run[-1]) + 1) for run in _consecutive_runs(bins)]

        # Moves the first valid sample to where the window first lies wholly on the decimated signal.
        advance = np.exp(2j * np.pi * bins / n_fft * (valid.start - length + decimation))
        folded = response[bins] / fft.fft(window, n_fft)[bins] * advance / size
        self.register_buffer("response", constant(np.stack((folded.real, folded.imag), 1)), persistent=False)

        self.step = max(1, _SAMPLES_AT_A_TIME // decimation)
        matrix = _interpolation_matrix(window, decimation, self.step)
        # The rounded values and what rounding took off, since not every device can hold float64.
        parts = np.stack((matrix, matrix - matrix.astype(np.float32)))
        self.register_buffer("interpolation", constant(parts), persistent=False)

    def forward(self, spectra: Tensor) -> Tensor:
        folded = torch.cat([spectra[:, stretch] for stretch in self.stretches], 1)
        decimated = torch.fft.ifft(folded.mul_(torch.view_as_complex(self.response)), norm="forward")
        parts = torch.view_as_real(decimated).flatten(1)
        if self.needs_float64:
            parts = _in_float64(parts)
            matrix = _in_float64(self.interpolation).sum(0)
        else:
            matrix = self.interpolation[0]
        inputs, outputs = matrix.shape
        rows = parts.unfold(1, inputs, 2 * self.step)[:, : math.ceil(self.samples / outputs)]
        # A CPU does a batch of narrow matrix products faster than one tall one.
        signal = torch.bmm(rows.contiguous(), matrix.expand(len(rows), -1, -1))
        return signal.flatten(1)[:, : self.samples]


def _consecutive_runs(bins: np.ndarray) -> list[np.ndarray]:
    return np.split(bins, np.flatnonzero(np.diff(bins) != 1) + 1)


def _interpolation_matrix(window: np.ndarray, decimation: int, step: int) -> np.ndarray:
    """Returns the matrix that turns interleaved real and imaginary parts into `step * decimation` real samples."""
    inputs = np.arange(len(window) // decimation + step - 1)[:, None]
    offsets = np.arange(step * decimation) + len(window) - (inputs + 1) * decimation
    inside = (offsets >= 0) & (offsets < len(window))
    weights = window.take(offsets, mode="clip") * inside
    return np.stack((weights.real, -weights.imag), 1).reshape(-1, step * decimation)


def _in_float64(values: Tensor) -> Tensor:
    # Moving and casting are separate steps, so that float64 never touches a device that lacks it.
    return values.to(device_for_float64(values.device)).double()
