"""Short-time power spectra through a filter bank, and the cosine transform that follows many of them."""

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor, nn

from covidnet.frontends.base import block_elements, constant, excerpt, require

_BANDS_AT_A_TIME = 16


class BandPower(nn.Module):
    """Window, FFT, power and filter bank, on a block of frames at a time so that they stay in the cache."""

    window: Tensor
    filters: Tensor

    def __init__(self, window: np.ndarray, filters: np.ndarray, n_fft: int, hop: int) -> None:
        """`filters` is [1 + n_fft // 2, bands]."""
        super().__init__()
        require(2 <= len(window) <= n_fft, f"The window must have 2 to {n_fft} samples, found {len(window)}.")
        self.n_fft, self.hop = n_fft, hop
        # Zeros in the window pad each frame in the same pass that weights it.
        self.register_buffer("window", constant(np.pad(window, (0, n_fft - len(window)))), persistent=False)
        # Each row twice, so that the product also adds the squares of the real and the imaginary part.
        self.register_buffer("filters", constant(np.repeat(filters, 2, 0).T), persistent=False)
        # A band covers few bins, so each group of bands is multiplied by only the bins that it covers.
        self.groups = []
        for first in range(0, filters.shape[1], _BANDS_AT_A_TIME):
            bands = slice(first, first + _BANDS_AT_A_TIME)
            covered = np.flatnonzero(filters[:, bands].any(1)).tolist() or [0]
            self.groups.append((bands, slice(2 * covered[0], 2 * covered[-1] + 2)))

    def forward(self, waveforms: Tensor, first_sample: int, frames: int) -> Tensor:
        """Frame n begins at sample `first_sample + n * hop`."""
        most = max(1, block_elements(waveforms) // (self.n_fft * len(waveforms)))
        step = -(-frames // -(-frames // most))
        banks = [(self.filters[bands, bins].T, bins) for bands, bins in self.groups]
        blocks = []
        for frame in range(0, frames, step):
            start = first_sample + frame * self.hop
            stop = start + (min(step, frames - frame) - 1) * self.hop + self.n_fft
            weighted = excerpt(waveforms, start, stop).unfold(1, self.n_fft, self.hop) * self.window
            parts = torch.view_as_real(torch.fft.rfft(weighted)).view(-1, self.n_fft + 2)
            squares = parts.square() if parts.requires_grad else parts.mul_(parts)
            bands = torch.cat([squares[:, bins] @ bank for bank, bins in banks], 1)
            blocks.append(bands.view(len(waveforms), -1, len(self.filters)))
        return torch.cat(blocks, 1) if len(blocks) > 1 else blocks[0]


def power(values: Tensor) -> Tensor:
    """|z|^2, several times as fast as through `abs`, and with a finite gradient at zero."""
    squares = torch.view_as_real(values).square()
    return squares[..., 0] + squares[..., 1]


def dct_matrix(bands: int, coefficients: int) -> Tensor:
    """The orthonormal DCT-II, as [bands, coefficients]."""
    require(coefficients <= bands, f"{coefficients} coefficients need as many bands, found {bands}.")
    return constant(dct(np.eye(bands), norm="ortho")[:, :coefficients])


def frequency_range(f_min: float, f_max: float | None, sample_rate: int) -> tuple[float, float]:
    top = sample_rate / 2 if f_max is None else f_max
    require(
        0 <= f_min < top <= sample_rate / 2,
        f"Expected 0 <= f_min < f_max <= {sample_rate / 2:g} Hz, found {f_min:g} and {top:g}.",
    )
    return f_min, top


def mel_spaced(low: float, high: float, count: int) -> np.ndarray:
    return np.geomspace(low + 700, high + 700, count) - 700


def triangles(frequencies: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """[frequencies, len(edges) - 2]: each rises from one edge to 1 at the next, and ends at the third."""
    corners = np.lib.stride_tricks.sliding_window_view(edges, 3)
    return np.stack([np.interp(frequencies, three, [0, 1, 0]) for three in corners], 1)


def next_power_of_two(samples: int) -> int:
    return 1 << (samples - 1).bit_length()
