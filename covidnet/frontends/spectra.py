"""Short-time power spectra through a filter bank, and the cosine transform that follows many of them."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor

from covidnet.frontends.base import Frontend, constant, require
from covidnet.frontends.blocks import block_elements, has_costly_calls
from covidnet.frontends.segments import GatheredSegments, Segments

Top = float | Literal["auto"] | None
"""The top of a frequency range: in Hz; None for half the sample rate; or `auto`, which stops short of that."""

# Above this share of half the rate, resamplers differ. A narrow band there tells how a file came to its rate.
_BELOW_THE_EDGE = 0.9
_BANDS_AT_A_TIME = 16
# A CPU does a batch of narrow matrix products faster than one tall one.
_PRODUCTS_AT_A_TIME = 4


class BandPower(Frontend):
    """Applies a window, an FFT, the power and a filter bank, as the first steps of a front-end.

    All clips' frames go through in one stream of blocks that fit the cache, so nothing is spent on padding.
    """

    taper: Tensor
    filters: Tensor

    def _make_bands(self, taper: np.ndarray, filters: np.ndarray, first_sample: int) -> None:
        """Stores the window and the filters [1 + n_fft // 2, bands].

        Frame n begins at sample `first_sample + n * hop`.
        """
        require(len(taper) >= 2, f"The window must have at least 2 samples, found {len(taper)}.")
        self.n_fft = next_power_of_two(len(taper))
        self.first_sample = first_sample
        # Zeros in the window pad each frame in the same pass that weights it.
        self.register_buffer("taper", constant(np.pad(taper, (0, self.n_fft - len(taper)))), persistent=False)
        # Each bin twice, so that the product also adds the squares of the real and the imaginary part.
        self.register_buffer("filters", constant(np.repeat(filters, 2, 0)), persistent=False)
        # A band covers few bins, so each group of bands is multiplied by only the bins that it covers.
        # A smaller group is slower, so the remainder goes to the lowest bands, which have the fewest bins.
        self.groups = []
        for stop in reversed(range(filters.shape[1], 0, -_BANDS_AT_A_TIME)):
            bands = slice(max(stop - _BANDS_AT_A_TIME, 0), stop)
            covered = np.flatnonzero(filters[:, bands].any(1)).tolist() or [0]
            self.groups.append((bands, slice(2 * covered[0], 2 * covered[-1] + 2)))

    def from_bands(self, bands: Tensor) -> Tensor:
        """Applies the steps that need no other frame to a block's power [frames, bands], which it may overwrite."""
        return bands

    def _analyse_batch(self, waveforms: Tensor, samples: list[int], frames: list[int]) -> Tensor:
        total = self.count_frames(waveforms.shape[1])
        cuts = {"size": self.n_fft, "stride": self.hop, "lead": -self.first_sample}
        cuts["at_a_time"] = 3 * block_elements(waveforms) // (2 * self.n_fft)  # since only two are in use at once
        if has_costly_calls(waveforms):
            gathered = GatheredSegments(waveforms, samples, frames, **cuts)
            spectra = (torch.fft.rfft(block.mul_(self.taper)) for block in gathered.blocks())
            return gathered.to_batch((self.from_bands(self._in_one_product(block)) for block in spectra), total)
        segments = Segments(waveforms, samples, frames, **cuts, multiple=_PRODUCTS_AT_A_TIME)
        banks = [
            (self.filters[bins, bands].contiguous().expand(_PRODUCTS_AT_A_TIME, -1, -1), bins)
            for bands, bins in self.groups
        ]
        results = (self.from_bands(_band_power(block, banks)) for block in self._tapered(segments))
        return segments.to_batch(results, total)

    def _in_one_product(self, spectra: Tensor) -> Tensor:
        """Turns spectra [frames, bins], which it may overwrite, into the power of all bands."""
        return _squared(torch.view_as_real(spectra).flatten(1)) @ self.filters

    def _tapered(self, segments: Segments) -> Iterator[Tensor]:
        """Yields blocks of windowed frames [frames, n_fft].

        Unless a gradient is needed, each block overwrites the last, whose memory is in the CPU's cache.
        """
        block = self.taper.new_empty(segments.per_block, self.n_fft)
        for pieces in segments.blocks():
            if pieces[0].requires_grad:
                yield torch.cat(pieces) * self.taper
                continue
            targets = block.split([piece.shape[0] for piece in pieces])
            for piece, target in zip(pieces, targets, strict=True):
                torch.mul(piece, self.taper, out=target)
            yield block


def _band_power(tapered: Tensor, banks: list[tuple[Tensor, slice]]) -> Tensor:
    parts = torch.view_as_real(torch.fft.rfft(tapered)).flatten(1).unflatten(0, (_PRODUCTS_AT_A_TIME, -1))
    squares = _squared(parts)
    return torch.cat([torch.bmm(squares[..., bins], bank) for bank, bins in banks], 2).flatten(0, 1)


def _squared(values: Tensor) -> Tensor:
    return values.square() if values.requires_grad else values.mul_(values)


def centred_hann(window: int) -> tuple[np.ndarray, int]:
    """Returns the periodic Hann window, and its first sample's offset when it is centred as in librosa and torch."""
    return np.hanning(window + 1)[:-1], -((window + 1) // 2)


def power(values: Tensor) -> Tensor:
    """Returns |z|^2, several times as fast as through `abs`, and with a finite gradient at zero."""
    squares = torch.view_as_real(values).square()
    return squares[..., 0] + squares[..., 1]


def dct_matrix(bands: int, coefficients: int) -> Tensor:
    """Returns the orthonormal DCT-II, as [bands, coefficients]."""
    require(coefficients <= bands, f"{coefficients} coefficients need as many bands, found {bands}.")
    return constant(dct(np.eye(bands), norm="ortho")[:, :coefficients])


def highest_frequency(f_max: Top, sample_rate: int) -> float:
    if f_max == "auto":
        return _BELOW_THE_EDGE * sample_rate / 2
    return sample_rate / 2 if f_max is None else f_max


def frequency_range(f_min: float, f_max: Top, sample_rate: int) -> tuple[float, float]:
    top = highest_frequency(f_max, sample_rate)
    require(
        0 <= f_min < top <= sample_rate / 2,
        f"Expected 0 <= f_min < f_max <= {sample_rate / 2:g} Hz, found {f_min:g} and {top:g}.",
    )
    return f_min, top


def mel_spaced(low: float, high: float, count: int) -> np.ndarray:
    return np.geomspace(low + 700, high + 700, count) - 700


def triangles(frequencies: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Returns triangular filters [frequencies, len(edges) - 2].

    Each rises from one edge to 1 at the next, and ends at the third.
    """
    corners = np.lib.stride_tricks.sliding_window_view(edges, 3)
    return np.stack([np.interp(frequencies, triangle, [0, 1, 0]) for triangle in corners], 1)


def next_power_of_two(samples: int) -> int:
    return 1 << (samples - 1).bit_length()
